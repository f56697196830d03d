"""The rows of a table of offers, which a user gives beside a scenario."""

from pathlib import Path

from scenarios.faults import Findings
from scenarios.reading.text_rows import read_file
from scenarios.reading.typed_rows import Row, read_rows
from scenarios.schema.columns import Column, Table
from scenarios.schema.limits import PRICE
from scenarios.schema.settings import Files

_OFFERS = Table(
    "offers",
    "Offers, and how often each is made.",
    ("agent",),
    (
        Column("agent", "", blank="", required=True),
        Column("offer", "", blank=""),
        Column("unit", "", blank=""),
        Column("period", "", "number", low=1, high=10_000),
        Column("slope", "", "number", blank=1.0, low=0, high=1e4),
        Column("markup", "", "number", "$/MWh", 0.0, low=-PRICE, high=PRICE),
        Column("withhold", "", "number", "share", 0.0, low=0, high=1),
        Column("probability", "", "number", "share", low=0, high=1),
    ),
)


def read_offer_rows(path: Path, files: Files, currency: str, findings: Findings) -> tuple[Row, ...]:
    sheet = read_file(path, "offers", files.encoding, findings)
    return read_rows(sheet, _OFFERS.in_currency(currency), files, findings)
