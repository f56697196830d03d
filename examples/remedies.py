"""Which remedy does most against market power? `python -m examples.remedies`"""

from collections.abc import Iterator, Mapping

import pandas as pd

import sim

BATTERY = {"name": "new", "owner": "Entrant", "bus": "4", "soc_initial_mwh": 30}
BATTERY |= {"charge_mw": 15, "discharge_mw": 15, "soc_max_mwh": 60}
REMEDIES: dict[str, dict[str, object]] = {
    "none": {},
    "contracts": {"policy.contracted_share": 0.7},
    "responsive demand": {"policy.responsive_share": 0.2},
    "battery": {"grid_storage": [BATTERY]},
    "offer cap": {"market.offer_cap": 40},
    "mitigation": {
        "market.mitigation": "conduct_impact",
        "market.conduct_threshold": 1,
        "market.impact_threshold": 0.5,
    },
    "stronger lines": {"lines.2-4.limit_mw": 30, "lines.7-8.limit_mw": 32},
}
CONDUCT = {"prices only": [0, 0], "withholding too": [0, 0.3]}


def study(keys: Mapping[str, object] | None = None) -> Iterator[dict[str, object]]:
    usual = {"market.pricing": "lmp", "strategy.starts": 2, "strategy.perturbation": 0}
    base = sim.load_scenario("ieee14-34", {**usual, **(keys or {})})
    for conduct, withhold in CONDUCT.items():
        for remedy, changes in REMEDIES.items():
            scenario = base.with_overrides({"strategy.withhold": withhold, **changes})
            found = sim.find_equilibrium(scenario).summary
            solution, truthful = found["solution"], found["truthful"]["total_consumer_cost"]
            low, high = (
                solution["range"]["total_consumer_cost"] if solution["range"] else [None] * 2
            )
            yield {
                "conduct": conduct,
                "remedy": remedy,
                "kind": solution["kind"],
                "epsilon": solution["relative_epsilon"],
                "price": solution["metrics"]["mean_price"],
                "truthful": truthful,
                "cost": solution["metrics"]["total_consumer_cost"],
                "low": low,
                "high": high,
                "loss": solution["deadweight_loss"],
            }


if __name__ == "__main__":
    print(pd.DataFrame(study()).to_string(index=False, float_format="{:,.4f}".format))
