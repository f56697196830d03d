"""Proof that a period which was relaxed on suspicion cannot obey the rule while the others do."""

from dataclasses import replace

import numpy as np

from market.bilevel.narrowing import is_empty, narrowed
from market.bilevel.ranges import Ranges, tighten, whole_periods
from market.bilevel.rule import Rule
from market.bilevel.stage import Stage
from market.records import Mask
from market.solvers.effort import Effort


def cannot_obey(stage: Stage, effort: Effort) -> Mask:
    """Among the doubtful periods. Each proof holds whatever the other doubtful ones do."""
    rule, proven = stage.rule, np.zeros_like(stage.doubtful)
    for t in np.flatnonzero(stage.doubtful):
        levels, period = stage.levels.copy(), np.arange(len(proven)) == t
        levels[t] -= 1 if rule.uniform else 2
        cells = replace(whole_periods(rule, levels, stage.reach), settled=~stage.doubtful | period)
        proven[t] = not effort.late and _is_infeasible(rule, tighten(rule, cells), effort)
    return proven


def _is_infeasible(rule: Rule, cells: Ranges, effort: Effort) -> bool:
    for found in narrowed(rule, cells, rule.highest > 0, effort):
        if found is None:
            return True
        cells = found
    return is_empty(rule, cells, effort)
