"""One study case of an ASSUME folder as a scenario. docs/assume.md says what carries over."""

from pathlib import Path

from scenarios.faults import Fault, InputError
from scenarios.importers.assume.demand import add_demand, add_exchanges
from scenarios.importers.assume.files import Folder
from scenarios.importers.assume.grid import Grid
from scenarios.importers.assume.plants import add_plants
from scenarios.importers.assume.series import SeriesTable, Timeline
from scenarios.importers.assume.source import Source
from scenarios.importers.assume.storage import add_storage
from scenarios.importers.assume.study_case import CONFIG, add_market, read_case
from scenarios.importers.draft import Draft
from scenarios.schema.settings import Files


def is_assume_folder(path: Path) -> bool:
    return (path / CONFIG).is_file() and not (path / "network.csv").exists()


def add_assume(path: Path, case_name: str | None, files: Files, draft: Draft) -> None:
    """With no name, it takes the first study case."""
    case = read_case(path, case_name, files, draft)
    add_market(case, draft)
    folder = Folder(path, case, files, draft)
    grid, demand = Grid(folder, case, draft), SeriesTable(folder, "demand_df", draft)
    if demand.frame.empty:
        raise InputError(Fault("is missing, but a study case needs its demand", "demand_df.csv"))
    source = Source(folder, case, grid, Timeline(case, demand.frame, draft), draft)
    add_demand(source, demand)
    add_plants(source)
    add_storage(source)
    add_exchanges(source)
    source.timeline.finish()
    folder.note_the_rest()
    draft.file = "powerplant_units.csv"
