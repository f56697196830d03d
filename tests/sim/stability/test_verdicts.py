"""Verdicts on markets that have narrow peaks, and the words in which they are given."""

import re
from dataclasses import replace

import numpy as np
import pytest

from agents.equilibrium.double_oracle import Mixing
from agents.search import game as games
from sim import Offer, find_deviations, find_equilibrium, load_scenario, sweep
from sim.cli import main
from sim.search.study import study_of
from sim.stability import game_of
from sim.stability.verdicts import at_most, rounded_up
from tests.running import one_bus

FULL = {"strategy__search_budget": None}
FLEET = (
    "name,owner,bus,cost_b,cost_c,min_mw,max_mw,committable,startup_cost\n"
    "A,A,1,20,0,0,100,0,0\nB,B,1,40,50,30,60,1,200\nC,C,1,90,0,0,5,0,0\n"
)


def row_of(analysis, agent):
    return analysis.tables["deviations"].set_index("agent").loc[agent]


def test_a_peak_just_under_a_rivals_step_is_found(make_market):
    # A sets the price only between markups 4.1 and 4.2, and sells nothing above that.
    units = ["A,1,0,20,60", "B,1,0,24.1,50", "C,1,0,24.2,500"]
    scenario = make_market(units, 100, strategy__markup=[0, 10], **FULL)
    row = row_of(find_deviations(scenario, agents=["A"]), "A")
    assert row.profit == pytest.approx(60 * 4.1)
    assert row.gain == 0  # 50 MW at a margin of 4.2 are worth less than 60 at 4.1

    scenario = make_market([units[0], "B,1,0,24.1,41", units[2]], 100, strategy__markup=[0, 10])
    row = row_of(find_deviations(scenario, agents=["A"]), "A")
    assert row.best_profit == pytest.approx(59 * 4.2, abs=0.01)
    assert 4.199 < row.markup < 4.2


def test_the_withholding_that_just_uses_up_a_step_is_found(make_market):
    units = ["A,1,0,20,100", "B,1,0,30,67.3", "C,1,0,32.2,500"]
    scenario = make_market(units, 150, strategy__withhold=[0, 0.3], **FULL)
    row = row_of(find_deviations(scenario, agents=["A"]), "A")
    assert (row.profit, row.best_profit) == pytest.approx((1000, 82.7 * 12.2), abs=0.05)


def test_a_point_that_undercutting_refutes_is_not_in_the_range(make_market):
    """Either firm can serve all the load, so the price cannot stay above the dearer one's cost."""
    keys = {"strategy__markup": [0, 10], "strategy__starts": 3, "strategy__budget": 600}
    scenario = make_market(["A,1,0,30,900", "B,1,0,30.5,900"], 600, **keys)
    solution = find_equilibrium(scenario).summary["solution"]
    assert solution["equilibria"] == 1
    assert solution["range"]["consumer_cost"] == pytest.approx([600 * 30.5] * 2, rel=1e-3)
    assert solution["profits"]["A"] == pytest.approx(300, rel=0.01)


def test_the_corners_and_five_levels_are_cleared_whatever_the_budget(make_market):
    keys = {
        "strategy__markup": [0, 8],
        "strategy__withhold": [0, 0.4],
        "strategy__search_budget": 4,
    }
    tried = find_deviations(make_market(["A,1,0,20,100", "B,1,0,70,100"], **keys), agents=["A"])
    offers = set(tried.tables["candidates"][["markup", "withhold"]].itertuples(index=False))
    assert offers >= {(8, 0.4), *((2 * n, 0) for n in range(5)), *((0, n / 10) for n in range(5))}


def test_every_profit_of_a_fleet_is_one_that_a_fresh_commitment_gives(tmp_path):
    keys = {"market.pricing": "lmp", "strategy.search_budget": 8, "strategy.markup": [0, 0]}
    scenario = load_scenario(one_bus(tmp_path / "case", [95, 80], generators=FLEET), keys)
    found = find_deviations(scenario, agents=["A"])
    game = game_of(scenario, scenario.dates[0])
    assert row_of(found, "A").gain > 1000
    for row in found.tables["candidates"].itertuples():
        assert row.profit == game.payoff({"A": Offer(withhold=row.withhold)}).profits["A"]


def test_the_withholding_that_sheds_a_hair_in_place_of_a_start_is_found(tmp_path):
    """Starting B costs as much as shedding 0.02 MW, so that is all the width of this peak."""
    fleet = FLEET.splitlines()[0] + "\nA,A,1,20,0,0,100,0,0\nB,B,1,21,0,10,60,1,50\n"
    keys = {"market.pricing": "lmp", "strategy.markup": [0, 0], "strategy.search_budget": 16}
    scenario = load_scenario(one_bus(tmp_path / "case", [87.13], generators=fleet), keys)
    row = row_of(find_deviations(scenario, agents=["A"]), "A")
    assert row.gain == pytest.approx(87.13 * 2980, rel=1e-3) and row.forces_shortage


def test_a_gain_that_other_commitments_swamp_is_inconclusive_and_names_the_key(
    tmp_path, monkeypatch
):
    real = games.Game.payoff

    def lucky(game, *given):
        payoff = real(game, *given)
        luck = 500_000 * (game.options.commitment_seed == 2)
        return replace(payoff, profits=payoff.profits | {"A": payoff.profits["A"] + luck})

    monkeypatch.setattr(games.Game, "payoff", lucky)
    keys = {"market.pricing": "lmp", "strategy.search_budget": 4, "strategy.markup": [0, 0]}
    scenario = load_scenario(one_bus(tmp_path / "case", [95, 80], generators=FLEET), keys)
    found = find_deviations(scenario, agents=["A"])
    assert row_of(found, "A")[["verdict", "noise"]].tolist() == ["inconclusive", 1_000_000]
    assert "market.commitment" in found.summary["headline"]
    assert any('market.commitment to "linear"' in line for line in found.summary["verdict"])


def test_play_leaves_a_small_gain_to_luck_but_reports_it(make_market, monkeypatch):
    """A sets the price, and gains 0.5 % at the top of its range."""
    units, keys = ["A,1,0,20,100", "B,1,0,30,90", "C,1,0,40,500"], {"strategy__markup": [0, 0]}
    monkeypatch.setattr(games.Game, "has_luck", True)
    scenario = make_market(units, 150, strategy__starts=1, strategy__perturbation=0, **keys)
    keys = {"generators.B.owner": "A", "strategy.markup": [0, 0.05 * 10 / 15]}
    scenario = scenario.with_overrides(keys)
    solution = find_equilibrium(scenario, agents=["A"]).summary["solution"]
    assert solution["strategies"]["A"][0]["markup"] == 0
    assert solution["relative_epsilon"] == pytest.approx(0.005, rel=1e-3)


@pytest.mark.parametrize(
    ("commitment", "target", "share"),
    [("linear", 0.002, 0.01), ("linear", 0.01, 0.01), ("linear", 1e-4, 5e-4), ("none", 0.002, 0)],
)
def test_a_large_linear_fleet_is_played_to_one_per_cent(commitment, target, share, monkeypatch):
    monkeypatch.setattr("agents.search.game.LARGE_FLEET", 100)
    keys = {"market.commitment": commitment, "strategy.relative_epsilon": target}
    scenario = load_scenario("thermal4", keys)
    study = study_of(scenario, game_of(scenario, scenario.dates[0]), scenario.agents, 1e5)
    assert study.negligible == pytest.approx(share)


def test_a_sweep_calls_no_point_an_equilibrium_that_a_full_search_refutes():
    """Play is cut short after one round, in a game that has no pure equilibrium."""
    keys = {"search_budget": 4, "budget": 1, "max_rounds": 1, "mixing_budget": 0, "starts": 1}
    scenario = load_scenario("duopoly", {f"strategy.{key}": value for key, value in keys.items()})
    row = sweep(scenario, {"policy.load_scale": [1]}, analysis="equilibrium").summary.iloc[0]
    assert row.solution_kind == "none" and row.relative_epsilon > 0.05


@pytest.mark.parametrize(("apart", "pays", "kept"), [(1e-4, 0, 1), (1e-4, 0.1, 2), (3, 0, 2)])
def test_offers_that_differ_by_a_hair_and_pay_alike_are_merged(apart, pays, kept):
    scenario = load_scenario("duopoly")
    study = study_of(scenario, game_of(scenario, scenario.dates[0]), ["East"], 1.0)
    offers, payoffs = [Offer(markup=5), Offer(markup=5 + apart)], np.array([[1.0, 1.0 + pays]])
    mixing = Mixing(study, "", {"East": offers[0]}, {})
    chances = mixing._merged("East", offers, payoffs, [np.array([0.7, 0.3])], 0)
    assert (np.count_nonzero(chances), chances.sum()) == (kept, pytest.approx(1))


def test_the_headline_is_true_of_every_row(make_market):
    """The large firm gains most in money, and the small one most for its stake."""
    units = ["Large,1,0.01,20,900", "Small,1,0.3,20,100", "Rest,1,0.002,20,5000"]
    keys = {"strategy__slope": [1, 3], "strategy__epsilon": 1e6, "strategy__Rest__slope": [1, 1]}
    keys |= {"strategy__Large__slope": [1, 1.001], "strategy__Small__slope": [3, 3]}
    for changed in ({}, {"strategy__Small__slope": [0.5, 3], "agents__Small__slope": 0.5}):
        fixed = {"agents__Small__behaviour": "fixed"} | changed
        summary = find_equilibrium(make_market(units, 3000, **keys | fixed)).summary
        gains, headline = summary["solution"]["gains"], summary["headline"]
        top = max(gains, key=gains.get)
        dollars, firm = re.search(r"\$([\d,.]+) a day \((\w+)\)", headline).groups()
        percent = float(re.search(r"([\d.]+) %", headline)[1])
        assert firm == top
        assert gains[top] <= float(dollars.replace(",", "")) <= 1.01 * gains[top]
        assert 1 <= percent / (100 * summary["solution"]["relative_epsilon"]) < 1.1


def test_figures_after_at_most_are_rounded_up():
    assert [at_most(gain) for gain in (111.221, 5.625, 1234.01, 0.012341, 60.0)] == [
        "$111.23",
        "$5.625",
        "$1,235",
        "$0.01235",
        "$60.00",
    ]
    assert rounded_up(0.1 + 0.2, 2) == 0.3


def test_of_many_firms_those_that_matter_are_listed_and_the_rest_counted(tmp_path, capsys):
    units = "".join(f"F{n},F{n},1,{0.1 + 0.02 * n:.2f},20,100\n" for n in range(20))
    generators = "name,owner,bus,cost_a,cost_b,max_mw\n" + units
    case = one_bus(tmp_path / "case", [500], generators=generators)
    keys = ["strategy.search_budget=6", "strategy.markup=[0,0]", "strategy.withhold=[0,0]"]
    flags = [f"--set={key}" for key in (*keys, "market.pricing=lmp")]
    assert main(["deviate", str(case), *flags, "--no-report", f"--out={tmp_path}/out"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "20 of the 20 agents searched can gain by deviating alone, F0 most" in said
    assert "The other 8 agents" in said and "12 more agents" in said
    assert "F19" not in said


def test_the_reference_faults_with_stepped_costs(shared_cases):
    scenario = load_scenario(shared_cases / "faults" / "stepped-none-found")
    assert row_of(find_deviations(scenario, agents=["F11"]), "F11").gain >= 60.96
