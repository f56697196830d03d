"""pandapower's units, DC lines and costs, as rows of MATPOWER's tables."""

from math import inf

import numpy as np

from scenarios.faults import Fault, InputError
from scenarios.importers.draft import Draft, Kind
from scenarios.importers.pandapower.tables import Element, Network
from scenarios.schema import limits

_TAKERS = ("load", "storage")  # their p_mw is what they consume
_POLYNOMIAL = ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")


def is_free(unit: Element) -> bool:
    return bool(unit.get("controllable", unit.table == "gen")) or unit.table == "ext_grid"


class Units:
    """A grid with costs `follows_opf`: it is read as pandapower's optimal power flow reads it.
    Any other network has no optimum to match, and is read as its power flow would be."""

    def __init__(
        self, net: Network, flat_cost: float | None, is_feeder: bool, draft: Draft
    ) -> None:
        self._net, self._draft = net, draft
        tables = ("ext_grid", "gen", "sgen", "storage")
        self.all = [unit for table in tables for unit in net.in_service(table)]
        self.all += filter(is_free, net.in_service("load"))
        of_active_power = [cost for cost in net["pwl_cost"] if cost.get("power_type", "p") == "p"]
        self._costs = {
            (str(cost.get("et")), cost.number("element")): cost
            for cost in (*of_active_power, *net["poly_cost"])
        }
        self.follows_opf = bool(self._costs) and not is_feeder
        self._unpriced = 0.0 if self._costs else flat_cost or 0.0
        choosing = [u for u in self.all if is_free(u) and not (is_feeder and u.table == "ext_grid")]
        if choosing and not self._costs:
            if flat_cost is None:
                hint = "Add them, or pass --cost PRICE"
                raise InputError(
                    Fault("has no costs, and a market needs them", net.file, hint=hint)
                )
            draft.note(
                "Assumed", f"the file has no costs, so every unit offers {flat_cost:g} a MWh"
            )
        else:
            free = [unit.name for unit in choosing if self._cost_of(unit) is None]
            draft.note("Assumed", "no cost for units that have none", free)
        fixed = [unit.name for unit in self.all if not is_free(unit)]
        draft.note("Converted", "units that are not controllable, to a fixed output", fixed)
        gens = net.in_service("gen")
        blank = [gen.name for gen in gens if gen.cells.get("controllable", True) is None]
        text = "a blank controllable of a gen as true, though pandapower may hold it at p_mw"
        draft.note("Approximated", text, blank)
        stores = [unit.name for unit in self.all if unit.table == "storage"]
        draft.note("Approximated", "storage, without its energy limits, as in pandapower", stores)
        priced = {
            (u.table, u.index) for u in (*self.all, *net.in_service("dcline")) if self._pays(u)
        }
        for cost in (*net["pwl_cost"], *net["poly_cost"]):
            table, index = str(cost.get("et")), cost.number("element")
            terms = (name for name in cost.cells if name.startswith(("cp", "cq", "points")))
            columns = [name for name in terms if cost.cells[name]] or ["the cost of zero"]
            if (table, index) not in priced:
                text = (
                    f"{', '.join(columns)} of units that are not in_service or not controllable, "
                    "which pandapower's optimal power flow may charge to another unit"
                )
                draft.note("Dropped", text, [f"{table} {index:g}"])

    def _note(self, kind: Kind, text: str, element: Element) -> None:
        self._draft.note(kind, text, [element.name])

    def _pays(self, unit: Element) -> bool:
        return unit.table == "dcline" or is_free(unit) or (unit.table == "gen" and self.follows_opf)

    def _cost_of(self, unit: Element) -> Element | None:
        return self._costs.get((unit.table, unit.index)) if self._pays(unit) else None

    def limits(self, unit: Element) -> list[float]:
        if is_free(unit):
            low, high = self._minimum(unit), self._maximum(unit)
        else:
            low = high = unit.number("p_mw") * self._scaling(unit)
        if low > high:
            raise unit.refusal("min_p_mw is above max_p_mw")
        if unit.table in _TAKERS:
            low, high = -min(high, limits.MW), -low
        voltage = unit.number("vm_pu", 1.0)
        return [unit.number("bus"), 0.0, 0.0, 0.0, 0.0, voltage, 100.0, 1.0, high, low]

    def _scaling(self, unit: Element) -> float:
        scaling = unit.number("scaling", 1.0)
        if scaling == 1 or unit.table != "gen" or not self.follows_opf:
            return scaling
        text = "no scaling of a gen that is not controllable, as in pandapower's optimal power flow"
        self._note("Assumed", text, unit)
        return 1.0

    def _polynomial(self, unit: Element) -> list[float]:
        cost = self._cost_of(unit)
        return [cost.number(name, 0.0) if cost else 0.0 for name in _POLYNOMIAL]

    def _maximum(self, unit: Element) -> float:
        a, b, _ = self._polynomial(unit)
        if unit.get("max_p_mw") is not None or not a or unit.table not in _TAKERS:
            return unit.number("max_p_mw", inf)
        text = "a blank max_p_mw, as the consumption at which the bid falls to 0"
        self._note("Approximated", text, unit)
        return max(-b / (2 * abs(a)), unit.number("min_p_mw", 0.0), 0.0)

    def _minimum(self, unit: Element) -> float:
        if unit.get("min_p_mw") is not None:
            return max(unit.number("min_p_mw"), -limits.MW)
        if not self.follows_opf and unit.table != "ext_grid":
            self._note("Assumed", "a blank min_p_mw is 0", unit)
            return 0.0
        a, b, _ = self._polynomial(unit)
        if a > 0 and unit.table not in _TAKERS:  # without an end, its offer would pass the floor
            text = "a blank min_p_mw, as the output at which the marginal cost falls to 0"
            self._note("Approximated", text, unit)
            return max(min(-b / (2 * a), 0.0), -limits.MW)
        if self.follows_opf:
            text = (
                "a blank min_p_mw is no limit, as in pandapower, so that these can run in reverse"
            )
            self._note("Assumed", text, unit)
        return -limits.MW

    def cost(self, unit: Element) -> list[float]:
        sign = -1 if unit.table in _TAKERS else 1
        if (cost := self._cost_of(unit)) is None:
            return [2, 0, 0, 2, self._unpriced * is_free(unit), 0]
        if cost.table == "pwl_cost":
            return self._piecewise(unit, cost, sign)
        a, b, c = self._polynomial(unit)
        if sign < 0 < a:
            text = (
                "a positive cp2_eur_per_mw2 of loads and storage as a cost; pandapower negates it"
            )
            self._note("Approximated", text, unit)
        if c and sign < 0:
            text = "cp0_eur of loads and storage as a cost, or none in a bid; pandapower negates it"
            self._note("Approximated", text, unit)
        elif c and self._net["pwl_cost"]:
            text = "cp0_eur as a cost, though pandapower leaves it out beside any pwl_cost"
            self._note("Approximated", text, unit)
        return [2, 0, 0, 3, abs(a) if sign < 0 else a, sign * b, c]

    def _piecewise(self, unit: Element, cost: Element, sign: int) -> list[float]:
        try:
            start, end, price = np.array(cost.get("points"), dtype=float).T
            mw = np.append(start[0], end)
            total = np.cumsum(np.append(start[0] * price[0], (end - start) * price))
        except (ValueError, TypeError, IndexError):
            raise cost.refusal("points must be a list of [from, to, price]") from None
        if (start[1:] != end[:-1]).any() or (np.diff(price) < 0).any():
            self._note(
                "Approximated", "points with gaps or falling prices, by a convex curve", unit
            )
        if sign < 0 and len(price) > 1:
            text = (
                "points of loads and storage as what they consume; pandapower takes them as output"
            )
            self._note("Approximated", text, unit)
        points = np.column_stack([sign * mw, total])[::sign]
        return [1, 0, 0, len(mw), *points.ravel()]

    def link(self, link: Element) -> list[float]:
        ends, mw = [link.number("from_bus"), link.number("to_bus")], link.number("p_mw", 0.0)
        fixed, share = link.number("loss_mw", 0.0), link.number("loss_percent", 0.0) / 100
        if mw <= 0:
            text = "DC lines as one way: back if p_mw is negative, else forward. Releases of "
            self._note("Approximated", text + "pandapower differ unless p_mw is positive", link)
        if mw < 0:
            ends.reverse()
        if not self.follows_opf:
            low, high = 0.0, link.number("max_p_mw", abs(mw))
        else:
            # There, what is sent is `loss_mw + (1 + share) · what arrives`.
            low, high = fixed, max(link.number("max_p_mw", inf), fixed)
            fixed, share = fixed / (1 + share), share / (1 + share)
            if fixed and self._net.own.number("sn_mva", 1.0) != 1:
                text = "loss_mw as MW, though pandapower multiplies it by the network's sn_mva"
                self._note("Approximated", text, link)
        return [*ends, 1.0, *[0.0] * 6, low, high, *[0.0] * 4, fixed, share]

    def link_cost(self, link: Element) -> list[float]:
        """Of what is sent. All but a linear term stays unread."""
        cost = self._cost_of(link)
        return [2, 0, 0, 2, cost.number("cp1_eur_per_mw", 0.0) if cost else 0.0, 0]
