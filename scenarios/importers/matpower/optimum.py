"""The cost of MATPOWER's DC optimal power flow, from PYPOWER, its port to Python."""

import warnings

from scenarios.importers.draft import Unsolved
from scenarios.importers.matpower.case import Case


def optimal_cost(case: Case, hours: float) -> float:
    if case.gencost is None or len(case.dcline):
        raise Unsolved("it takes only cases with mpc.gencost and without DC lines")
    matrices = {
        name: table.drop(columns="label", errors="ignore").astype(float).to_numpy(copy=True)
        for name, table in (("bus", case.bus), ("gen", case.gen), ("branch", case.branch))
    }
    matrices["gencost"] = case.gencost[case.gen.index - 1]
    with warnings.catch_warnings(action="ignore"):
        try:
            from pypower.api import ppoption, rundcopf
        except ImportError:
            raise Unsolved("it is not installed. Run: pip install pypower") from None
        try:
            whole = {"version": "2", "baseMVA": case.base_mva, **matrices}
            solved = rundcopf(whole, ppoption(VERBOSE=0, OUT_ALL=0))
        except Exception as error:  # PYPOWER has no error class of its own
            raise Unsolved(str(error).partition("\n")[0][:200]) from None
    if not solved["success"]:
        raise Unsolved("its solve did not converge")
    return float(solved["f"]) * hours
