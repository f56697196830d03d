"""What only PyPSA's own optimum can tell: where cyclic storage starts, and the cost."""

from pathlib import Path
from typing import Any, NamedTuple

from scenarios.importers.draft import Unsolved
from scenarios.importers.pypsa.elements import Element, Inventory
from scenarios.importers.pypsa.files import load, offline_pypsa

_SOLVED_UP_TO = 20_000  # snapshots times components
_IMPORT_SECONDS, _CHECK_SECONDS = 60, 600

EndLevels = dict[tuple[str, str], float]  # by kind and name


class LevelNames(NamedTuple):
    solved: str
    initial: str
    given: str
    cyclic: str


LEVELS = {
    "stores": LevelNames("e", "e_initial", "e_set", "e_cyclic"),
    "storage_units": LevelNames(
        "state_of_charge",
        "state_of_charge_initial",
        "state_of_charge_set",
        "cyclic_state_of_charge",
    ),
}


def optimal_levels(inventory: Inventory, stores: list[Element]) -> dict[Element, float]:
    """At the last snapshot: in the stored optimum or, if the network is small, in one found now at
    the capacities that were imported. This changes the network."""
    network = inventory.network

    def levels() -> dict[Element, float]:
        series = [s.table.source.dynamic[LEVELS[s.table.source.list_name].solved] for s in stores]
        return {s: f[s.name].iloc[-1] for s, f in zip(stores, series, strict=True) if s.name in f}

    size = len(network.snapshots) * (len(network.buses) + len(network.generators))
    if not stores or levels() or size > _SOLVED_UP_TO:
        return levels()
    for element in inventory.placed():
        if element.fixed_size:
            nominal, capacity = element.fixed_size
            columns = [nominal, f"{nominal}_extendable"]
            element.table.source.static.loc[element.name, columns] = capacity, False
            element.table.source.static.loc[element.name, f"{nominal}_set"] = float("nan")
    try:
        _solve(network, network.snapshots, _IMPORT_SECONDS)
    except Unsolved:  # a network that PyPSA cannot solve may still import
        return {}
    return levels()


def operating_cost(path: Path, step: float, end_levels: EndLevels, hours: float) -> float:
    """PyPSA's objective over the first hours, less any investment. `step` is a snapshot's hours."""
    with offline_pypsa() as pypsa:
        network = load(pypsa, path)
        snapshots = network.snapshots[: max(round(hours / step), 1)]
        if not network.generators_t.p.empty:
            network.optimize.fix_optimal_capacities()
        for (kind, name), level in end_levels.items():
            if len(snapshots) < len(network.snapshots):
                given = network.components[kind].dynamic[LEVELS[kind].given]
                given.loc[snapshots[-1], name] = level
        _solve(network, snapshots, _CHECK_SECONDS)
        terms = network.model.objective.expression.flat
        invested = 0.0
        for name, variable in network.model.variables.items():
            if name.endswith("_nom") or name == "objective_constant":
                invested += _linear_part(terms, variable)
        return float(network.objective - invested)


def _linear_part(terms: Any, variable: Any) -> float:
    """What a variable adds to the objective. A quadratic objective has two columns of labels."""
    labels = terms["vars"] if "vars" in terms else terms[["vars1", "vars2"]].max(axis=1)
    values = dict(zip(variable.labels.values.flat, variable.solution.values.flat, strict=True))
    return float((terms["coeffs"] * labels.map(values)).sum())


def _solve(network: Any, snapshots: Any, seconds: float) -> None:
    options = {"output_flag": False, "time_limit": seconds, "mip_rel_gap": 1e-5}
    try:
        _, ending = network.optimize(
            snapshots, solver_name="highs", solver_options=options, progress=False
        )
    except Exception as error:  # PyPSA has no error class for a model that it cannot build
        raise Unsolved(str(error).partition("\n")[0][:200]) from None
    if ending != "optimal":
        raise Unsolved(f"its solve ended as {ending}")
