"""pandapower's lines, transformers, impedances and switches as rows of MATPOWER's branch table."""

import cmath
from collections.abc import Iterator, Mapping
from math import degrees, radians, sqrt

from scenarios.importers.draft import Draft
from scenarios.importers.pandapower.tables import Element, Network


class Branches:
    def __init__(
        self, net: Network, kv: Mapping[float, float], base: float, is_feeder: bool, draft: Draft
    ) -> None:
        self.net, self.kv, self.base, self.draft = net, kv, base, draft
        # A switch's ratio of resistance to reactance, by default in runpp and in rundcopp.
        self.switch_angle = cmath.phase(complex(2.0 if is_feeder else 0.5, 1.0))

    def rows(self) -> Iterator[list[float]]:
        switches = self.net["switch"]
        opened = {(str(s.get("et")), s.number("element")) for s in switches if not s.get("closed")}
        for switch in switches:
            switch.read.update(("bus", "element"))  # either end of a branch opens it
        for table, mark, build in (
            ("line", "l", self._line),
            ("trafo", "t", self._transformer),
            ("impedance", "", self._impedance),
        ):
            for element in self.net[table]:
                is_on = element.get("in_service", True) and (mark, element.index) not in opened
                yield [*build(element), float(is_on)]
        for switch in switches:
            if switch.get("et") == "b" and switch.get("closed"):
                ends = self._ends(switch, "bus", "element")
                if self.kv[ends[0]] != self.kv[ends[1]]:
                    text = "vn_kv as given, though pandapower merges buses that a switch joins"
                    self.draft.note("Approximated", text, [f"bus {end:g}" for end in ends])
                ohms = switch.number("z_ohm", 0.0) * self.base / self.kv[ends[0]] ** 2
                yield [*_row(ends, cmath.rect(max(ohms, 0.0), self.switch_angle), 0.0), 1.0]

    def _ends(self, element: Element, *columns: str) -> list[float]:
        for column in columns:
            if element.number(column) not in self.kv:
                raise element.refusal(f"{column} {element.number(column):g} is no bus")
        return [element.number(column) for column in columns]

    def _share(self, element: Element) -> float:
        """Of its rating. 0 stands for no limit, as it does in pandapower's optimal power flow."""
        if element.get("max_loading_percent") is None:
            text = "no limit on branches without max_loading_percent"
            self.draft.note("Assumed", text, [element.name])
        share = element.number("max_loading_percent", 0.0) / 100
        return share * element.number("df", 1.0) * element.positive("parallel", 1.0)

    def _line(self, line: Element) -> list[float]:
        ends = self._ends(line, "from_bus", "to_bus")
        kv, length = self.kv[ends[0]], line.number("length_km") / line.positive("parallel", 1.0)
        ohms = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * length
        rating = sqrt(3) * kv * line.number("max_i_ka", 0.0) * self._share(line)
        return _row(ends, ohms * self.base / kv**2, rating)

    def _impedance(self, element: Element) -> list[float]:
        size = element.positive("sn_mva")
        impedance = complex(element.number("rft_pu"), element.number("xft_pu")) * self.base / size
        return _row(self._ends(element, "from_bus", "to_bus"), impedance, size)

    def _transformer(self, trafo: Element) -> list[float]:
        ends, size = self._ends(trafo, "hv_bus", "lv_bus"), trafo.positive("sn_mva")
        rated = {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
        shift = trafo.number("shift_degree", 0.0)
        for changer in ("tap", "tap2"):
            change = _tap(trafo, changer, self.draft)
            if (side := trafo.get(f"{changer}_side")) in ("hv", "lv"):
                rated[side] *= abs(change) or 1.0
                shift += degrees(cmath.phase(change)) * (1 if side == "hv" else -1)
        whole, real = trafo.number("vk_percent") / 100, trafo.number("vkr_percent", 0.0) / 100
        own = complex(real, sqrt(max(whole**2 - real**2, 0.0)) * (1 if whole > 0 else -1))
        iron, idle = (
            trafo.number("pfe_kw", 0.0) / 1000 / size,
            trafo.number("i0_percent", 0.0) / 100,
        )
        # The T model: the magnetising branch stands between the two windings.
        high = complex(
            own.real * trafo.number("leakage_resistance_ratio_hv", 0.5),
            own.imag * trafo.number("leakage_reactance_ratio_hv", 0.5),
        )
        own += high * (own - high) * complex(iron, -sqrt(max(idle**2 - iron**2, 0.0)))
        scale = self.base / size * (rated["lv"] / self.kv[ends[1]]) ** 2
        ratio = rated["hv"] / rated["lv"] * self.kv[ends[1]] / self.kv[ends[0]]
        impedance = own * scale / trafo.positive("parallel", 1.0)
        return _row(ends, impedance, size * self._share(trafo), ratio, shift)


def _tap(trafo: Element, changer: str, draft: Draft) -> complex:
    """What a tap changer multiplies its side's voltage by."""
    size = trafo.number(f"{changer}_step_percent", 0.0) / 100
    angle = radians(trafo.number(f"{changer}_step_degree", 0.0))
    kind, is_shifter = trafo.get(f"{changer}_changer_type"), trafo.get(f"{changer}_phase_shifter")
    position, neutral = f"{changer}_pos", f"{changer}_neutral"
    is_shifter = is_shifter or kind == "Ideal"
    if None in (trafo.get(position), trafo.get(neutral)):
        text = f"a blank {position} or {neutral} as no shift, where pandapower's is not a number"
        draft.note("Approximated", text, [trafo.name] if is_shifter else [])
        return 1.0
    steps = trafo.number(position) - trafo.number(neutral)
    if is_shifter:
        return cmath.rect(1.0, steps * angle or 2 * cmath.asin(steps * size / 2).real)
    # Files of pandapower 2 have no column for the type.
    has_changer = kind in ("Ratio", "Symmetrical") or f"{changer}_changer_type" not in trafo.cells
    return 1 + cmath.rect(steps * size, angle) if has_changer else 1.0


def _row(
    ends: list[float], impedance: complex, rating: float, ratio: float = 1.0, shift: float = 0.0
) -> list[float]:
    return [*ends, impedance.real, impedance.imag, 0.0, rating, 0.0, 0.0, ratio, shift]
