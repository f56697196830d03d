"""Why a day has no dispatch."""

from market.least_cost.dispatch import Limits, Watched, dispatch
from market.problem.arrays import build_problem
from market.problem.held import unreachable_limit, why_held
from market.problem.resources import GRID, Kind
from market.records import MarketDay, Rules


def why_no_dispatch(
    day: MarketDay, rules: Rules, mw_unit: float, asked: MarketDay | None = None
) -> str:
    """Finds the least output that would have to vanish for the day to clear; blank if none would.
    `asked` has the units' own limits, where `day` stands in for a commitment that is still open."""
    if cause := unreachable_limit(asked or day, mw_unit):
        return cause
    problem = build_problem(day, rules, Kind.SPILL)
    assert problem is not None
    res = problem.resources
    spills = res.kind == Kind.SPILL
    zero, watched = 0 * res.a, Watched.near(problem, 0 * res.a, 0.0)
    found = dispatch(problem, Limits.physical(problem), zero - spills, zero, watched)
    if found is None:
        return (
            f"no dispatch of the periods from {day.periods[0]} meets the line, voltage, ramp and "
            "storage limits, even with all load shed; check phase shifts, v_root, "
            "soc_initial_mwh and standing_loss"
        )
    surplus = -found[0].mw * spills
    if surplus.sum(axis=1).max() <= 1e-6:
        return ""
    t = int((surplus.sum(axis=1) > 1e-6).argmax())
    j = int(surplus[t].argmax())
    where = ""
    if res.dso[j] != GRID:
        where = f" (in the feeder of {day.dsos[res.dso[j]].name}, where v_max can be the limit)"
    return (
        f"surplus in period {day.periods[t]}: must-run output and negative loads exceed what the "
        f"load can take and the lines can carry by {surplus[t].sum() * mw_unit:.6g} MW{where}"
        + why_held(asked or day, t, mw_unit)
    )
