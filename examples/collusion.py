"""Do learners end above the equilibrium's price? `python -m examples.collusion`"""

from collections.abc import Mapping

import pandas as pd

import sim

LEARNERS: dict[str, dict[str, object]] = {
    "Roth-Erev": {"agents.behaviour": "roth_erev"},
    "Q-learning": {"agents.behaviour": "q_learning"},
    "Q-learning, myopic": {
        "agents.behaviour": "q_learning",
        "agents.discount": 0,
        "agents.memory": 0,
    },
}


def study(
    days: int = 6000, seeds: int = 4, keys: Mapping[str, object] | None = None
) -> pd.DataFrame:
    base = {"simulation.days": days, "strategy.assess_every": days, "strategy.starts": 1}
    rows = []
    for name, learner in LEARNERS.items():
        for seed in range(seeds):
            changes = {**base, **learner, "simulation.seed": seed, **(keys or {})}
            results = sim.simulate(sim.load_scenario("triopoly", changes))
            prices = results.price_benchmarks.set_index("conduct")["mean_price"]
            gain = 100 * results.play_checks["relative_gain"].max()
            rows.append({"learner": name, "seed": seed, **prices, "gain %": gain})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(study().round(2).to_string(index=False))
