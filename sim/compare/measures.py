"""The metrics that are compared, and the flags that a difference can carry."""

from dataclasses import dataclass, replace

from sim.money import priced


@dataclass(frozen=True)
class Measure:
    label: str
    unit: str
    meaning: str
    decimals: int = 2

    @property
    def title(self) -> str:
        return f"{self.label} ({priced(self.unit)})" if self.unit else self.label


# In the order shown. A metric of one agent is named "profit:GENCO1".
MEASURES = {
    "consumer_cost": Measure(
        "Consumers' cost",
        "$",
        "What the transmission loads pay, rent, contracts, reserves and uplift included. Shed "
        "load is not valued in it.",
    ),
    "expected_consumer_cost": Measure(
        "Consumers' cost, expected",
        "$",
        "At each day's equilibrium, averaged over all the ways in which the draws could fall.",
    ),
    "truthful_consumer_cost": Measure(
        "Consumers' cost, truthful", "$", "On the same days, had every agent offered truthfully."
    ),
    "no_equilibrium_days": Measure(
        "Days with no equilibrium",
        "",
        "The closest offers found were played on them. They count in every total.",
        0,
    ),
    "total_consumer_cost": Measure(
        "All consumers' cost",
        "$",
        "The grid's loads and the DSOs together, with shed load at the cap and unserved bids at "
        "their value.",
    ),
    "operator_payment": Measure(
        "Operator's payment", "$", "Paid to GENCOs, less what DSOs pay for their imports."
    ),
    "production_cost": Measure(
        "Production cost", "$", "The true cost of all generators, in the grid and the feeders."
    ),
    "dso_cost": Measure(
        "DSOs' cost", "$", "Their net purchases, their own generation and their shed load."
    ),
    "genco_profit": Measure("Profit of all GENCOs", "$", "Revenue less true cost."),
    "welfare": Measure(
        "Welfare",
        "$",
        "The surpluses, profits, rent and carbon revenue together. All load is worth the price "
        "cap, which in a comparison is the baseline's.",
    ),
    "consumer_surplus": Measure(
        "Consumers' surplus", "$", "The worth of the grid's load, less what it pays and forgoes."
    ),
    "dso_surplus": Measure(
        "DSOs' surplus", "$", "The worth of the feeders' load, less the DSOs' cost."
    ),
    "rent": Measure("Congestion rent", "$", "What nodal or zonal prices leave with the operator."),
    "carbon_revenue": Measure(
        "Carbon revenue", "$", "What the carbon price raises. It is a part of production cost."
    ),
    "stored_value": Measure(
        "Rise in stored value", "$", "Of stored energy, at its end value. It counts as profit."
    ),
    "contract_payment": Measure(
        "Contracts", "$", "What the loads pay on contracts for differences."
    ),
    "uplift": Measure("Uplift", "$", "What committed units lack to cover their offered costs."),
    "reserve_payment": Measure("Reserves", "$", "What the loads pay for reserves."),
    "redispatch_cost": Measure(
        "Cost of redispatch", "$", "Paid for raised output, less what lowered output pays back."
    ),
    "redispatch_mwh": Measure("Redispatch", "MWh", "The energy that is raised after the market."),
    "mitigated_mwh": Measure(
        "Mitigated output", "MWh", "Made by units whose offers were replaced by their costs."
    ),
    "real_time_payment": Measure(
        "Real-time payment",
        "$",
        "To GENCOs and DSOs, for their changes from the day-ahead schedule.",
    ),
    "real_time_cost": Measure("Production cost in real time", "$", "Of the dispatch that was run."),
    "real_time_shed_mwh": Measure("Shed load in real time", "MWh", "Demand not served."),
    "responsive_mwh": Measure("Responsive load", "MWh", "What the demand bids bought."),
    "profit": Measure(
        "Profit",
        "$",
        "Revenue less true cost. A DSO has no retail income here, so it shows a loss.",
    ),
    "mean_price": Measure(
        "Mean price", "$/MWh", "Bus prices, weighted by load. Redispatch payments are not in it.", 3
    ),
    "max_price": Measure("Highest price", "$/MWh", "At any bus, in any period or scenario.", 3),
    "price_spread": Measure(
        "Price spread", "$/MWh", "Highest less lowest bus price, averaged over time.", 3
    ),
    "congested_hours": Measure("Congestion", "h", "Time with a transmission line at its limit."),
    "curtailed_mwh": Measure("Curtailment", "MWh", "Unused capacity of units with free energy."),
    "emissions_t": Measure("Emissions", "t", "A unit with no emission rate counts as zero."),
    "shed_mwh": Measure("Shed load", "MWh", "Demand not served, in the grid or a feeder."),
    "relaxed_periods": Measure(
        "Relaxed periods", "", "Periods in which the pricing rule had to be relaxed to clear."
    ),
    "hhi": Measure("HHI", "", "Concentration of output: 10,000 is a monopoly.", 0),
    "lerner": Measure("Lerner index", "", "The share of the price above true marginal cost.", 4),
    "pivotal_hours": Measure(
        "Pivotal hours", "h", "Time in which the load cannot be met without one of the agents."
    ),
    "max_gain": Measure(
        "Largest deviation gain",
        "$",
        "The most that one agent was found to gain by changing its offer, on the first day.",
    ),
    "gain": Measure("Deviation gain", "$", "The same for one agent. A search gives a lower bound."),
    "epsilon": Measure(
        "ε after strategic play", "$", "The largest gain left where the equilibrium search ended."
    ),
    "relative_epsilon": Measure("Relative ε", "%", "Likewise, as a share of the agent's profit."),
    "strategic_consumer_cost": Measure(
        "Consumers' cost, strategic", "$", "Expected, at the equilibrium of the first day."
    ),
    "strategic_mean_price": Measure("Mean price, strategic", "$/MWh", "Likewise.", 3),
    "deadweight_loss": Measure("Dead-weight loss", "$", "The welfare that this equilibrium loses."),
    "strategic_profit": Measure("Profit, strategic", "$", "Likewise, for one agent."),
}

# These hold for every difference between a policy and the baseline.
POLICY_FLAGS = {
    "different_days": "the two cover different days, so the totals are not like for like",
    "relaxed": "the comparison rests on relaxed periods, in which the rule was not the one named",
    "shed": "load is shed, so the two may not serve the same demand",
    "unproven": "a day has no proven bound, so the solver's gap is unknown",
    "incomplete": "only the replications that finished on both sides are compared",
    "different_seeds": "the seeds differ, so any random draws differ too",
}
# These hold for one difference, and are shown as a letter beside it.
MARKS = {
    "below_gap": ("g", "no larger than the solver's gap, so it may not be real"),
    "not_significant": ("n", "the 95 % confidence interval includes zero"),
    "ownership": ("o", "ownership differs, so the agent may not hold the same units"),
    "different_loads": ("l", "the loads differ, so welfare cannot be compared"),
    "not_converged": ("e", "a search found no equilibrium"),
    "no_equilibrium": ("x", "includes days on which no equilibrium was found"),
    "within_draws": ("d", "no larger than the draws from mixed strategies could make it"),
    "within_epsilon": ("p", "no larger than the ε left in the equilibria could make it"),
    "within_range": ("r", "inside the range of the equilibria found, so its sign is not settled"),
}

# With any of these, a difference is not shown to be real.
DOUBTS = frozenset(
    "below_gap not_significant different_days not_converged different_loads "  # noqa: SIM905
    "within_draws within_epsilon".split()
)


def kind_of(metric: str) -> str:
    return metric.partition(":")[0]


def agent_of(metric: str) -> str:
    """Blank for a metric of the whole market."""
    return metric.partition(":")[2]


def measure_of(metric: str) -> Measure:
    kind, agent = kind_of(metric), agent_of(metric)
    measure = MEASURES.get(kind, Measure(kind, "", ""))
    return replace(measure, label=f"{measure.label}: {agent}") if agent else measure


def display_order(metric: str) -> tuple[int, str]:
    return list(MEASURES).index(kind_of(metric)), agent_of(metric)


# Most scenarios have none of these. They are left out where they are zero throughout.
OPTIONAL = (
    "rent",
    "carbon_revenue",
    "stored_value",
    "dso_surplus",
    "contract_payment",
    "uplift",
    "reserve_payment",
    "responsive_mwh",
    "redispatch_cost",
    "redispatch_mwh",
    "mitigated_mwh",
)
