"""What is a larger line 7-8 worth? A study from Python: python examples/line_upgrade.py"""

import pandas as pd

from sim import compare_results, load_scenario, sweep

KEY = "lines.7-8.limit_mw"
METRICS = ["consumer_cost", "production_cost", "congested_hours"]


def study(days: int = 7) -> pd.DataFrame:
    """Each upgrade's differences from today's 16 MW, with any reasons to doubt them."""
    scenario = load_scenario("ieee14-34", {"simulation.days": days})
    differences = compare_results([sweep(scenario, {KEY: [16, 18, 20]})]).differences
    chosen = differences[differences["metric"].isin(METRICS)]
    return chosen.set_index(["policy", "metric"])[["baseline", "difference", "flags"]]


if __name__ == "__main__":
    print(study().round(2).to_string())
