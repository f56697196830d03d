"""Every table that a run records, with its columns. docs/results.md explains them."""

from typing import Any

Row = tuple[Any, ...]
Tables = dict[str, list[Row]]


def _columns(**tables: str) -> dict[str, tuple[str, ...]]:
    return {name: tuple(columns.split()) for name, columns in tables.items()}


# The columns of `days` with which its welfare can be put at another value of lost load.
WELFARE_BASIS = (
    "value_of_lost_load",
    *("grid_load_mwh", "feeder_load_mwh", "grid_shed_mwh", "feeder_shed_mwh"),
)

# The columns of `days` that are blank unless agents play the day's equilibrium.
AT_EQUILIBRIUM = (
    *("solution_kind", "relative_epsilon", "no_equilibrium_days"),
    *("expected_consumer_cost", "truthful_consumer_cost"),
)

# Small tables, which a sweep keeps for every run.
DAY_TABLES = _columns(
    days=f"""date status operator_payment production_cost lower_bound gap relaxed_periods shed_mwh
        max_regret seconds consumer_cost dso_cost load_mwh mean_price price_spread max_price
        congested_hours curtailed_mwh emissions_t hhi lerner pivotal_hours hours periods
        total_consumer_cost welfare consumer_surplus genco_profit dso_surplus rent responsive_mwh
        contract_payment uplift reserve_payment commitment_cost commitment_bound commitment_seconds
        real_time_payment real_time_cost carbon_revenue {" ".join(WELFARE_BASIS)} stored_value
        redispatch_mwh redispatch_cost mitigated_mwh""",
    scenarios="date scenario weight status operator_payment production_cost lower_bound gap",
    settlement="date agent revenue cost profit role",
    offers="date agent behaviour slope markup withhold regret",
    warnings="date scenario message",
    deviation_checks="date agent profit best_profit gain slope markup withhold verdict",
    play_checks="date agent days profit gain relative_gain slope markup withhold mean_price",
    price_benchmarks="date conduct mean_price genco_profit position",
    relaxations="time scenario cause",
    shed="time scenario dso bus mw",
    unit_days="date scenario unit owner starts on_hours offered_profit uplift lost_opportunity",
    price_causes="time scenario bus price cause",
)

# The figures of `days` that another set of offers on the same day has too.
OUTCOME = tuple(
    column
    for column in DAY_TABLES["days"]
    if column not in ("date", "status", "max_regret", "seconds") and "commitment" not in column
)
DAY_TABLES["days"] += AT_EQUILIBRIUM
DAY_TABLES |= _columns(
    strategies="date agent offer unit period slope markup withhold probability drawn",
    truthful_days=f"date carried {' '.join(OUTCOME)}",
    expected_days=f"date solution_kind no_equilibrium_days {' '.join(OUTCOME)}",
    equilibrium_profits="""date agent truthful_profit expected_profit gain relative_gain
        solution_kind""",
    margins="date metric draw_deviation epsilon_effect",
)

PERIOD_TABLES = _columns(
    prices="time scenario bus price mcp lmp relaxed load_mw shed_mw",
    dispatch="time scenario unit owner mw available_mw offered_mw curtailed_mw emissions_t",
    exchange="time scenario dso import_mw",
    flows="time scenario line mw limit_mw loading",
    feeder_nodes="""time scenario dso node voltage_pu v_min v_max price load_mw shift_mw shed_mw
        net_load_mw""",
    feeder_flows="time scenario dso from_node to_node mw limit_mw loading",
    storage="time scenario dso storage charge_mw discharge_mw soc_mwh simultaneous",
    demand="time scenario bid dso bus mw max_mw price",
    grid_storage="""time scenario storage owner bus charge_mw discharge_mw soc_mwh simultaneous
        inflow_mw spill_mw loss_mw""",
    links="time scenario link mw limit_mw loading loss_mw",
    contracts="time scenario owner bus mw strike price payment",
    commitment="time scenario unit owner on",
    reserves="time scenario reserve requirement_mw mw shortfall_mw price",
    reserve_awards="time scenario reserve unit owner mw",
    outage_flows="time scenario line outage mw limit_mw",
    real_time="time scenario agent name bus day_ahead_mw mw price revenue",
    real_time_prices="time scenario bus price shed_mw",
    redispatch="time scenario kind unit owner bus traded_mw mw change_mw nodal_price payment",
    zones="time scenario zone price traded_export_mw export_mw",
    transfers="time scenario from_zone to_zone mw limit_mw",
    mitigation="time scenario market unit owner offer cost at_mw price_fall mw",
)

# What a sweep adds when asked for each policy's deviations or equilibrium.
ANALYSIS_TABLES = _columns(
    deviations="date agent profit best_profit gain slope markup withhold verdict",
    equilibria="""date agent status epsilon rounds slope markup withhold profit gain consumer_cost
        mean_price kind relative_epsilon probability consumer_cost_low consumer_cost_high
        mean_price_low mean_price_high total_consumer_cost welfare deadweight_loss carbon_revenue
        value_of_lost_load load_mwh shed_mwh truthful_shed_mwh""",
)

COLUMNS = DAY_TABLES | PERIOD_TABLES | ANALYSIS_TABLES
FLAGS = frozenset({"relaxed", "simultaneous", "drawn", "carried"})


def row_of(table: str, values: dict[str, Any]) -> Row:
    return tuple(values[column] for column in COLUMNS[table])
