"""Gives a page on the site to each file or folder outside docs/ that the manual links to.

A link to something that does not exist is left alone, so that MkDocs reports it.
"""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"
_FENCE = "`" * 5


def on_files(files: Files, config: Any) -> None:
    waiting = [(f"docs/{page.src_uri}", page) for page in files.documentation_pages()]
    while waiting:
        path, page = waiting.pop()
        if not path.endswith((".md", ".ipynb")):
            continue
        targets = {link: _target(path, link) for link in _LINK.findall(page.content_string)}
        targets = {link: target for link, target in targets.items() if (ROOT / target).exists()}
        for target in targets.values():
            if not target.startswith("docs/") and _address(target) not in files.src_uris:
                added = File.generated(
                    config,
                    _address(target),
                    content=_markdown(target),
                    inclusion=InclusionLevel.NOT_IN_NAV,
                )
                files.append(added)
                waiting.append((target, added))
        page.content_string = _relinked(page, targets)


def _target(path: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), link))


def _address(path: str) -> str:
    """Where a path of the repository is on the site, which leaves out names with a leading dot."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path.lstrip('.').removesuffix('.md')}.md"


def _relinked(page: File, targets: dict[str, str]) -> str:
    here = posixpath.dirname(page.src_uri) or "."
    moved = {link: posixpath.relpath(_address(target), here) for link, target in targets.items()}
    return _LINK.sub(lambda found: moved.get(found[0], found[0]), page.content_string)


def _markdown(path: str) -> str:
    source = ROOT / path
    if source.is_dir():
        names = sorted(child.name for child in source.iterdir() if child.name[0] not in "._")
        return _UNSEARCHED + f"# {path}/\n\n" + "".join(f"- `{name}`\n" for name in names)
    text = source.read_text("utf-8")
    if source.suffix == ".md":
        return text
    if source.suffix == ".ipynb":
        return "\n\n".join(map(_cell, json.loads(text)["cells"]))
    return f"{_UNSEARCHED}# {path}\n\n{_FENCE}{source.suffix[1:]}\n{text}{_FENCE}\n"


def _cell(cell: dict[str, Any]) -> str:
    source = "".join(cell["source"])
    if cell["cell_type"] != "code":
        return source
    return "\n\n".join([f"```python\n{source}\n```", *map(_output, cell["outputs"])])


def _output(output: dict[str, Any]) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "image/png" in data:
        return f"![The cell's figure](data:image/png;base64,{data['image/png'].strip()})"
    return f"```text\n{''.join(data['text/plain']).rstrip()}\n```"
