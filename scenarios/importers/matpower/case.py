"""A MATPOWER case as checked tables of the elements in service.

Column order follows MATPOWER's idx_bus, idx_brch, idx_gen, idx_cost and idx_dcline.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from market.records import Array
from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft
from scenarios.importers.matpower.mat_file import read_mat_file
from scenarios.importers.matpower.matlab import CaseFile, read_case_file

REFERENCE_BUS, ISOLATED_BUS = 3, 4

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
    "LOSS0 LOSS1",
}
_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}
_FINITE = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS",
    "gen": "GEN_STATUS",
    "branch": "BR_R BR_X TAP SHIFT BR_STATUS",
    "dcline": "BR_STATUS PF LOSS0 LOSS1",
}
_LIMITS = {
    "gen": ["PMAX", "PMIN"],
    "branch": ["RATE_A"],
    "dcline": ["PMIN", "PMAX"],
}  # may be infinite
_ENDS = {"gen": ["GEN_BUS"], "branch": ["F_BUS", "T_BUS"], "dcline": ["F_BUS", "T_BUS"]}
_PLURALS = {"gen": "generators", "branch": "branches", "dcline": "DC lines"}


def _columns(matrix: str, *order: range) -> dict[str, int]:
    names = _COLUMNS[matrix].split()
    return {names[k]: k + 1 for part in order for k in part}


# These functions return the column numbers in another order than the columns have.
_INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _columns("bus", range(17)),
    "idx_brch": _columns("branch", range(11), range(13, 19), range(11, 13), range(19, 21)),
    "idx_gen": _columns("gen", range(10), range(21, 25), range(10, 21)),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2}
    | {"MODEL": 1, "STARTUP": 2, "SHUTDOWN": 3, "NCOST": 4, "COST": 5},
}


@dataclass(frozen=True, eq=False)
class Case:
    """Tables are indexed by their row in the file, from 1. `label` and bus numbers are text."""

    file: str
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: Array | None  # a row for each generator of the file, in service or not
    dclinecost: Array | None = None  # likewise

    def refusal(self, cause: str, hint: str = "") -> InputError:
        return InputError([Fault(cause, file=self.file, hint=hint)])


def read_case(path: Path, draft: Draft) -> Case:
    draft.file = path.name
    wanted = frozenset({"baseMVA", "gencost", "dclinecost", *_COLUMNS})
    is_binary = path.suffix.lower() == ".mat"
    source = (
        read_mat_file(path, wanted) if is_binary else read_case_file(path, wanted, _INDEX_FUNCTIONS)
    )
    return checked_case(path, source, draft)


def checked_case(path: Path, source: CaseFile, draft: Draft, units: Sequence[str] = ()) -> Case:
    """`units` name the generators, in place of their numbers."""
    fields = source.fields
    _check_shapes(path.name, fields)
    tables = {name: _table(name, fields.get(name, np.empty((0, 0)))) for name in _COLUMNS}
    if faults := _cell_faults(path.name, tables):
        raise InputError(faults)
    for statement in source.conversions:
        draft.note("Converted", f"as the file asks on {statement}")
    unused = [f"mpc.{name}" for name in source.other_fields if name != "version"]
    draft.note("Dropped", "fields that are not read", unused)

    gencost = fields.get("gencost", np.empty((0, 0)))
    generators = len(tables["gen"])
    if len(gencost) not in (0, generators, 2 * generators):
        cause = f"mpc.gencost has {len(gencost)} rows for {generators} generators"
        raise InputError([Fault(cause, file=path.name, hint="Give each generator one row")])
    if len(gencost) > generators:
        draft.note("Dropped", "the costs of reactive power, in the second half of mpc.gencost")
    of_links = fields.get("dclinecost", np.empty((0, 0)))
    if of_links.size and (
        len(of_links) != len(tables["dcline"])
        or of_links.shape[1] < 5
        or not np.isfinite(of_links).all()
        or (of_links[:, 3] * (3 - of_links[:, 0]) > of_links.shape[1] - 4).any()
    ):
        raise InputError(Fault("mpc.dclinecost needs one whole row for each DC line", path.name))
    _label(tables)
    if units:
        tables["gen"]["label"] = units
    return Case(
        path.name,
        float(fields["baseMVA"].item()),
        gencost=gencost[:generators] if gencost.size else None,
        dclinecost=of_links if of_links.size else None,
        **_in_service(tables, draft),
    )


def _check_shapes(file: str, fields: dict[str, Array]) -> None:
    if missing := [f"mpc.{k}" for k in ("baseMVA", "bus", "gen", "branch") if k not in fields]:
        hint = "A MATPOWER case sets mpc.baseMVA, mpc.bus, mpc.gen and mpc.branch"
        raise InputError([Fault(f"has no {', '.join(missing)}", file=file, hint=hint)])
    causes = [
        f"mpc.{name} has {fields[name].shape[1]} columns, and needs at least {fewest}"
        for name, fewest in (_FEWEST_COLUMNS | {"gencost": 5}).items()
        if name in fields and fields[name].size and fields[name].shape[1] < fewest
    ]
    if not fields["bus"].size:
        causes.append("mpc.bus is empty")
    if fields["baseMVA"].size != 1 or not 0 < fields["baseMVA"].item() < np.inf:
        causes.append("mpc.baseMVA must be one positive number")
    if causes:
        raise InputError([Fault(cause, file=file) for cause in causes])


def _table(name: str, matrix: Array) -> pd.DataFrame:
    columns = _COLUMNS[name].split()
    padded = np.zeros((len(matrix), len(columns)))
    padded[:, : matrix.shape[1]] = matrix[:, : len(columns)]
    return pd.DataFrame(padded, columns=columns, index=range(1, len(matrix) + 1))


def _cell_faults(file: str, tables: dict[str, pd.DataFrame]) -> list[Fault]:
    faults = []

    def check(name: str, column: str, wrong: pd.Series, cause: str) -> None:
        for row, value in tables[name][column][wrong].head(5).items():
            faults.append(Fault(f"mpc.{name} row {row}: {column} {value:.10g} {cause}", file=file))

    numbers = tables["bus"].BUS_I
    check("bus", "BUS_I", numbers.duplicated(), "is used twice")
    check("bus", "BUS_I", np.isfinite(numbers) & (numbers % 1 != 0), "is not a whole number")
    check("branch", "RATE_A", tables["branch"].RATE_A < 0, "is negative")
    for name, table in tables.items():
        for column in _FINITE[name].split():
            check(name, column, ~np.isfinite(table[column]), "is not a finite number")
        for column in _LIMITS.get(name, []):
            check(name, column, table[column].isna(), "is not a number")
        for column in _ENDS.get(name, []):
            check(name, column, ~table[column].isin(numbers), "is not in mpc.bus")
    return faults


def _label(tables: dict[str, pd.DataFrame]) -> None:
    """Names come from the whole file, so that taking one element out renames no other."""
    for name, columns in (_ENDS | {"bus": ["BUS_I"]}).items():
        for column in columns:
            tables[name][column] = [f"{number:.0f}" for number in tables[name][column]]
    tables["gen"]["label"] = [f"G{row}" for row in tables["gen"].index]
    for name in ("branch", "dcline"):
        seen: Counter[str] = Counter()
        labels = []
        for ends in zip(tables[name].F_BUS, tables[name].T_BUS, strict=True):
            label = "-".join(ends)
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label}_{seen[label]}")
        tables[name]["label"] = labels


def _in_service(tables: dict[str, pd.DataFrame], draft: Draft) -> dict[str, pd.DataFrame]:
    bus = tables["bus"]
    isolated = bus.BUS_I[bus.BUS_TYPE == ISOLATED_BUS]
    draft.note("Dropped", "buses marked as isolated (type 4), with their load", isolated)
    kept = {"bus": bus[bus.BUS_TYPE != ISOLATED_BUS]}
    for name, ends in _ENDS.items():
        table = tables[name]
        status = table.GEN_STATUS if name == "gen" else table.BR_STATUS
        out = (status <= 0) | table[ends].isin(set(isolated)).any(axis=1)
        draft.note("Dropped", f"{_PLURALS[name]} out of service", table.label[out])
        kept[name] = table[~out]
    branch = kept["branch"]
    draft.note(
        "Dropped", "branches from a bus to itself", branch.label[branch.F_BUS == branch.T_BUS]
    )
    kept["branch"] = branch[branch.F_BUS != branch.T_BUS]
    return kept
