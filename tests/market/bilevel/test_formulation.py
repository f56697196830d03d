"""The Pyomo blocks as Pyomo itself solves them, against the compiled search."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from market.bilevel import parameters
from market.bilevel.formulation import period_model
from market.bilevel.models import DayModel
from market.bilevel.monolithic import with_slater_bounds
from market.bilevel.ranges import tighten, whole_periods
from market.bilevel.rule import Rule
from market.clearing import clear
from market.least_cost.solve import least_cost
from market.problem import islands
from market.records import Rules, SolverOptions
from scenarios import load_scenario
from sim import simulate
from tests.market.markets import three_bus
from tests.running import UNITS, write_case


def strict_cells(day):
    rule = Rule(least_cost(islands.split(day)[0], Rules()))
    levels = np.zeros(len(day.periods), dtype=np.intp)
    return rule, with_slater_bounds(rule, tighten(rule, whole_periods(rule, levels)))


@pytest.mark.parametrize(("number", "payment"), [(2, 1640), (3, 1350)])
def test_pyomo_s_own_highs_interface_solves_the_period_block(number, payment):
    rule, cells = strict_cells(three_bus(number))
    chosen = parameters.Selection.of(rule, cells)
    model = period_model(parameters.period_shape(rule, chosen))
    data = parameters.period_data(rule, cells, chosen)
    for param in model.component_objects(pyo.Param):
        values = np.broadcast_to(np.ravel(data[param.name]), len(param)).astype(float)
        # A switch that can never be on has an infinite slack, which Pyomo cannot multiply.
        param.store_values(dict(zip(param, values.clip(-1e5, 1e5).tolist(), strict=True)))
    model.objective = pyo.Objective(expr=model.payment)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert pyo.value(model.payment) == pytest.approx(payment)


def joint_milp(forecasts):
    """The least expected payment from one MILP that holds every scenario. Costs are linear."""
    models = [DayModel(*strict_cells(forecast.day)) for forecast in forecasts]
    programs = [model.program for model in models]

    def joined(name):
        return np.concatenate([getattr(program, name) for program in programs])

    matrix = sparse.block_diag([program.matrix.csc() for program in programs], format="csr")
    usable = abs(matrix).max(axis=1).toarray().ravel() < 1e9  # the rest switch nothing
    found = milp(
        np.concatenate([f.weight * p.cost for f, p in zip(forecasts, programs, strict=True)]),
        integrality=np.concatenate([model.integer for model in models]),
        bounds=Bounds(joined("lower"), joined("upper")),
        constraints=LinearConstraint(
            matrix[usable], joined("row_lower")[usable], joined("row_upper")[usable]
        ),
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return found.fun


def test_separate_scenarios_equal_the_joint_milp(tmp_path):
    loads = {"low": (0.2, [60, 100]), "middle": (0.5, [70, 150]), "high": (0.3, [150, 160])}
    stamps = ["2025-01-01 00:00", "2025-01-01 01:00"]
    case = write_case(
        tmp_path / "case",
        "[uncertainty]\nscenarios = 3\n[solver]\ngap = 1e-7\n",
        buses="bus,load_mw,profile\n1,0,\n2,0,\n3,1,load\n",
        lines="line,from_bus,to_bus,reactance_pu,limit_mw\na,1,2,.25,20\nb,1,3,.25,\nc,2,3,.25,\n",
        generators=UNITS + "G1,A,1,0,10,0,200,\nG2,B,2,0,12,0,200,\nG3,C,3,0,5,0,50,\n",
        dsos="dso,bus,root_node,base_kv\nD,2,r,20\n",
        feeder_nodes="dso,node,load_mw,shift_up,shift_down\nD,r,10,0.3,0.3\n",
        profiles="time,load\n" + "".join(f"{stamp},100\n" for stamp in stamps),
        scenarios="scenario,weight,time,load\n"
        + "".join(
            f"{name},{weight},{stamp},{load}\n"
            for name, (weight, values) in loads.items()
            for stamp, load in zip(stamps, values, strict=True)
        ),
    )
    scenario = load_scenario(case)
    forecasts = scenario.forecast(scenario.dates[0])
    payments = [clear(f.day, Rules(), SolverOptions()).payment for f in forecasts]
    assert len(set(payments)) == 3
    expected = simulate(scenario).days["operator_payment"].item()
    assert expected == pytest.approx(joint_milp(forecasts), abs=1e-3)
