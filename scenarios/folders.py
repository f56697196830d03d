"""When a folder counts as empty."""

from pathlib import Path

# What file managers, editors and version control leave in a folder that looks empty.
_CLUTTER = {
    *(".ds_store", ".localized", "icon\r", "__macosx", "thumbs.db", "ehthumbs.db", "desktop.ini"),
    *(".directory", ".gitkeep", ".keep", ".gitignore", ".ipynb_checkpoints", "@eadir"),
}


def contents(folder: Path) -> set[str]:
    """The names in the folder that a user would call its contents."""
    names = (entry.name for entry in folder.iterdir())
    return {name for name in names if name.lower() not in _CLUTTER and not name.startswith("._")}
