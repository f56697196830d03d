"""Seeded networks cost what their source says, or a note names what was varied."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from benchmarks.differential import pandapower_networks, pypsa_networks
from benchmarks.differential.verdicts import judge


@pytest.mark.parametrize(
    "source", [pypsa_networks, pandapower_networks], ids=["pypsa", "pandapower"]
)
def test_no_import_changes_the_cost_in_silence(source):
    """`python -m benchmarks.differential` runs 1,000 of each."""
    verdicts = judge(source, range(6))
    assert [f"{v.trial}: {v.detail}" for v in verdicts if v.result == "wrong"] == []
    assert any(v.result == "agrees" and v.matters for v in verdicts)


def test_an_import_that_ignored_the_variations_would_be_caught():
    def plain(trials):
        return pandapower_networks.imports([replace(trial, variations=()) for trial in trials])

    blind = SimpleNamespace(**vars(pandapower_networks) | {"imports": plain})
    assert "wrong" in {verdict.result for verdict in judge(blind, range(4))}


@pytest.mark.parametrize(
    ("seed", "cause"),
    [(520, "load 1.power_type"), (828, "storage 1.cp2_eur_per_mw2"), (898, "trafo 0.tap_pos")],
)
def test_where_pandapower_misreads_its_own_tables_a_note_names_the_cause(seed, cause):
    (verdict,) = judge(pandapower_networks, [seed])
    assert cause in str(verdict.trial)
    assert verdict.result in ("agrees", "excused")
    assert "refused" not in verdict.detail
