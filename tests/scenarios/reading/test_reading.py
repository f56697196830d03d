"""A file as people save it gives the clean file's scenario, or a message that names the cause."""

import codecs
import re
import unicodedata
from datetime import datetime
from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from scenarios import load_scenario

CLEAN = (
    "name,owner,bus,cost_a,cost_b,min_mw,max_mw,outage_rate\n"
    "A,Énergie Süd,1,0.05,20.5,0,1200.5,0.034\n"
    "B,South,2,0,70,0,100,\n"
)
SEMICOLONS = CLEAN.replace(",", ";")
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one cp1252 byte": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "grouped by points": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
    "grouped by spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "grouped by commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "header words": "Name,Owner,Bus,Cost A,COST_B ($/MWh),Min (MW),maxMw,Outage rate\n"
    + FIRST
    + SECOND,
    "title": "Generators, by owner\nname,Summer study\n\n" + CLEAN,
    "blank rows": HEADER + "\n" + FIRST + ",,,,,,,\n  \n" + SECOND + ",,,\n",
    "comments": "# from the name, owner list\n" + HEADER + FIRST + "# sold, 2019\n" + SECOND,
    "joined exports": HEADER + FIRST + HEADER + SECOND,
    "row order": HEADER + SECOND + FIRST,
    "percent": CLEAN.replace("0.034", "3.4 %"),
    "units": CLEAN.replace("20.5", "$20.50").replace("1200.5", "1200.5 MW"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "row counter": f",{HEADER}0,{FIRST}1,{SECOND}",
    "notes": f'note,{HEADER}"old,\nand dear",{FIRST},{SECOND}',
    "text marks": CLEAN.replace(",1,", ',="1",'),
    "no last cell": CLEAN.replace("100,\n", "100"),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_form_gives_the_clean_scenario(folder, form):
    scenario = load_scenario(folder(generators=SAVED[form]))
    unit = scenario.table("generators").set_index("name").loc["A"]
    assert (unit.owner, unit.cost_b, unit.max_mw) == ("Énergie Süd", 20.5, 1200.5)
    assert scenario.fingerprint == load_scenario(folder(generators=CLEAN)).fingerprint


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("bus;load_mw\n1;0\n2;1.200\n", "row 3, column load_mw: '1.200' is ambiguous: 1.2 or 1200"),
        ('bus,load_mw\n1,0\n2,"1,200"\n', "is ambiguous"),
        ("bus;load_mw\n1;0,5\n2;1.5\n", "'1.5' is not a number with ',' as its decimal mark"),
        ("bus,load_mw\n1,0\n2,150,5\n", "row 3: has a cell with no header: '5'"),
        ("bus,load_mw\n1,0\n2,NaN\n", "'NaN' is not a finite number"),
        ("bus,load_mw\n1,0\n2,-inf\n", "'-inf' is not a finite number"),
        ("bus,load_mw\n1,0\n2,1e999\n", "'1e999' is not a finite number"),
        ("bus,load_mw\n1,0\n2,1e30\n", "1e+30 is outside the range"),
        ("bus,load_mw\n1,0\n2,1_0\n", "'1_0' is not a number"),
        ("bus,load_mw\n1,0\n2,150 kW\n", "'150 kW' is not a number"),
        ("bus,load_mw\n1,0\n2,15%\n", "is a percentage"),
        ("bus,load (kW)\n1,0\n2,15\n", "unknown column 'load (kW)'"),
        ("bus,load_mw\n1,0\n2,15\nTotal,15\n", "row 4, column bus: looks like a row of totals"),
        ("bus,load_mw\n1,0\n2,15\nExported today\n", "row 4: has one cell"),
        ('bus,load_mw,note\n1,0,"old\n2,15,\n', "row 2: is not CSV"),
        ('"bus,load_mw\n1,0\n', "row 1: is not CSV"),
        ("bus,load_mw,Load MW\n1,0,0\n", "column load_mw: appears twice"),
        ("1,0\n2,15\n", "has no header row"),
        ("", "buses.csv: is empty"),
        (b"PK\x03\x04rest", "is a workbook or an archive"),
        (b"bus,load_mw\n1,0\n\x81\x8d,1\n", "cannot be decoded"),
        ("bus,load_mw\n1,0\n2,1\n\x1b[31mx,1\n", r"'\x1b[31mx' holds a line break or a control"),
    ],
)
def test_doubtful_form_is_named(folder, message, content, expected):
    assert expected in message(folder(buses=content))


@pytest.mark.parametrize(("mark", "load"), [(".", 1.2), (",", 1200)])
def test_a_key_settles_the_decimal_mark(folder, first_day, mark, load):
    path = folder(buses="bus;load_mw\n1;0\n2;1.200\n")
    assert first_day(load_scenario(path, {"files.decimal": mark})).buses[1].load_mw == [load]


def test_a_guessed_code_page_is_said_and_can_be_set(folder):
    path = folder(generators=CLEAN.replace("Énergie Süd", "Łódź").encode("cp1250"))
    assert "row 2: not UTF-8, so read as cp1252" in load_scenario(path).warnings[0]
    assert "Łódź" in load_scenario(path, {"files.encoding": "cp1250"}).gencos


def test_a_decimal_comma_that_hides_in_a_blank_last_cell_is_doubted(folder):
    lines = "line,from_bus,to_bus,reactance_pu,limit_mw\na,1,2,1,25,\nb,1,2,1,\n"
    assert "more commas than the header: 2" in load_scenario(folder(lines=lines)).warnings[0]


def test_names_stay_text(folder):
    names = ["1", "2", "01", "1.0", "NA", "nan", "=1+1", "<b>x</b>", "#7", "1e3"]
    buses = "bus,load_mw\n" + "".join(f"{name},1\n" for name in names)
    assert list(load_scenario(folder(buses=buses)).table("buses").bus) == names


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_as_editors_save_them(folder, encoding):
    toml = 'name = "Süd"\r\n[Market]\r\nPricing\xa0= "Pay-as-bid"\r\nthreshold = "80%"\r\n'
    scenario = load_scenario(folder(toml=toml.encode(encoding)))
    assert (scenario.name, scenario.rules.threshold) == ("Süd", 0.8)
    assert scenario.rules.pricing == "pay_as_bid"


def test_file_names(folder, message):
    path = folder()
    (path / "buses.csv").rename(path / "Buses.CSV")
    (path / "weather.csv").write_text("a,b\n")
    assert load_scenario(path).warnings == (
        "weather.csv: is not a table that gridgame reads, so it is ignored",
    )
    (path / "lines.csv").rename(path / "line.csv")
    assert "line.csv: is not a table that gridgame reads. If it is the table lines" in message(path)


def save_workbook(path, **sheets):
    book = Workbook()
    book.active.title = "Read me"
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " ").title())
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_the_same_scenario_as_its_csv_files(ieee, tmp_path):
    names = ("buses", "lines", "generators", "dsos", "storage", "profiles")
    names += ("feeder_nodes", "feeder_lines", "feeder_generators")
    (tmp_path / "csv").mkdir()
    sheets = {}
    for name in names:
        frame = ieee.table(name).head(48).replace(float("inf"), None)
        frame.to_csv(tmp_path / "csv" / f"{name}.csv", index=False)
        frame = frame.astype(object).where(frame.notna(), None)
        if name == "profiles":
            frame["time"] = [datetime.fromisoformat(stamp) for stamp in frame.time]
        rows = [[int(c) if str(c).isdigit() else c for c in row] for row in frame.to_numpy()]
        sheets[name] = [["A title"], [], list(frame.columns), *rows]
    book = save_workbook(tmp_path / "grid.xlsx", **sheets)
    expected = load_scenario(tmp_path / "csv").fingerprint
    assert load_scenario(book).fingerprint == expected
    assert load_scenario(tmp_path).fingerprint == expected


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (
            [datetime(2020, 1, 2), 1],
            "sheet Buses, row 4, column bus: the spreadsheet has made a date",
        ),
        ([3, "=B2+B3"], "sheet Buses, row 4: cell 2 is a formula with no stored result"),
        ([3, "#DIV/0!"], "'#DIV/0!' is not a number"),
        ([3, True], "'True' is not a number"),
    ],
)
def test_workbook_cells_that_cannot_be_trusted(folder, message, row, expected):
    path = folder(buses=None)
    save_workbook(path / "grid.xlsx", buses=[["bus", "load_mw"], [1, 0], [2, 1.234], row])
    assert expected in message(path)


def test_a_formula_gives_its_stored_result(folder, first_day, tmp_path):
    draft = save_workbook(tmp_path / "draft.xlsx", buses=[["bus", "load_mw"], [1, 2], [2, "=B2*3"]])
    path = folder(buses=None)
    with ZipFile(draft) as source, ZipFile(path / "grid.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>6</v>", source.read(name)))
    assert first_day(load_scenario(path)).buses[1].load_mw == [6]


def test_a_table_in_two_places_or_a_damaged_workbook(folder, message):
    path = folder()
    book = save_workbook(path / "grid.xlsx", buses=[["bus"], [1], [2]])
    assert "the table buses is also in buses.csv" in message(path)
    book.write_bytes(book.read_bytes()[:500])
    assert "grid.xlsx: is not a readable .xlsx workbook" in message(path)


def test_a_workbook_named_after_its_one_table(folder, first_day):
    path = folder(buses=None)
    save_workbook(path / "buses.xlsx", sheet=[["bus", "load_mw"], [1, "0,5"], [2, 1.234]])
    assert [bus.load_mw[0] for bus in first_day(load_scenario(path)).buses] == [0.5, 1.234]
