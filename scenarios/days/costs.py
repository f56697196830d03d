"""A unit's true cost of a MWh, from its own columns and the prices of its fuel and of carbon."""

from collections import defaultdict
from collections.abc import Mapping

from market.records import Array, CostStep
from scenarios.reading.inputs import Inputs
from scenarios.reading.typed_rows import Row


def is_renewable(row: Row) -> bool:
    """It follows a profile and burns nothing. A subsidy may make its cost negative."""
    is_free = row["cost_a"] == 0 and row["cost_b"] <= 0 and row["efficiency"] is None
    return bool(row["profile"]) and is_free


def cost_steps(inputs: Inputs) -> dict[str, list[CostStep]]:
    prices = {row["name"]: row["cost_b"] for row in inputs.units}
    steps = defaultdict(list)
    for row in sorted(inputs.tables["offer_blocks"], key=lambda row: row["from_mw"]):
        if rise := row["price"] - prices.get(row["unit"], row["price"]):
            steps[row["unit"]].append(CostStep(row["from_mw"], rise))
        prices[row["unit"]] = row["price"]
    return dict(steps)


def own_cost_factor(row: Row, shock: float) -> float:
    """What a fuel-price shock does to the costs in a unit's own columns. With an efficiency, its
    fuel is not among them."""
    return shock if row["efficiency"] is None else 1.0


class Prices:
    """Of fuels and carbon. A price that follows no profile stays a single number."""

    def __init__(self, inputs: Inputs, shapes: Mapping[str, Array]) -> None:
        self._shapes, fuels = shapes, inputs.tables["fuels"]
        self.carbon = self._over_time(inputs.settings.policy.carbon_price, inputs.carbon_profile)
        self._rates = {row["fuel"]: row["emission_rate"] for row in fuels}
        self._fuels = {
            row["fuel"]: self._over_time(
                1.0 if row["price"] is None else row["price"], row["profile"]
            )
            for row in fuels
        }

    def _over_time(self, price: float, profile: str) -> float | Array:
        return price * self._shapes[profile] if profile else price

    def emission_rate(self, row: Row) -> float:
        """For a MWh of output."""
        burnt = self._rates[row["fuel"]] / row["efficiency"] if row["efficiency"] else 0.0
        return row["emission_rate"] + burnt

    def linear_cost(self, row: Row, shock: float = 1.0) -> float | Array:
        """`shock` is the factor of the day's `fuel_price` events."""
        cost = self._over_time(row["cost_b"] * own_cost_factor(row, shock), row["cost_profile"])
        if row["efficiency"]:
            cost = cost + self._fuels[row["fuel"]] * (shock / row["efficiency"])
        rate = self.emission_rate(row)
        return cost + self.carbon * rate if rate else cost
