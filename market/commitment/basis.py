"""Carry a simplex basis from one day's relaxation to that of the same day with other offers.

Other offers can add or remove columns and rows, so each has a label that says what it stands for.
A label that is wrong costs only time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from zlib import crc32

import highspy
import numpy as np

from market.commitment.program import CommitmentProgram
from market.least_cost.dispatch import Watched
from market.records import Array, Index
from market.solvers.template import Places

_STATUS = highspy.HighsBasisStatus


@dataclass(frozen=True, eq=False)
class Basis:
    watched: tuple[Watched, ...]  # by scenario
    columns: Index  # labels
    rows: Index
    of_columns: np.ndarray  # statuses
    of_rows: np.ndarray

    @classmethod
    def of(cls, model: CommitmentProgram, found: highspy.HighsBasis) -> "Basis":
        statuses = (np.array(own, dtype=object) for own in (found.col_status, found.row_status))
        return cls(tuple(model.watched), column_labels(model), _row_labels(model), *statuses)

    def carried_to(self, model: CommitmentProgram) -> highspy.HighsBasis:
        """It adds the limits that were watched. HiGHS completes what the labels leave open."""
        if list(map(_shapes, self.watched)) == list(map(_shapes, model.watched)):
            model.add_limits(self.watched)
        basis = highspy.HighsBasis()
        basis.col_status = _looked_up(
            column_labels(model), self.columns, self.of_columns, _STATUS.kLower
        )
        basis.row_status = _looked_up(_row_labels(model), self.rows, self.of_rows, _STATUS.kBasic)
        return basis


def _shapes(watched: Watched) -> tuple[tuple[int, ...], ...]:
    return watched.lines.shape, watched.feeder_rows.shape


def _looked_up(wanted: Index, labels: Index, statuses: np.ndarray, default: object) -> list:
    if np.array_equal(wanted, labels):
        return statuses.tolist()
    order = np.argsort(labels)
    at = order[np.searchsorted(labels[order], wanted).clip(max=len(labels) - 1)]
    return np.where(labels[at] == wanted, statuses[at], np.array(default, dtype=object)).tolist()


def _label(*parts: Index | int) -> Index:
    """One number for several. It may wrap around."""
    found = np.zeros(1, dtype=np.intp)
    for part in parts:
        found = found * 1_000_003 + part
    return found


def uneven(labels: Index) -> Array:
    """A number from 0.1 to 1.1 that follows from the label alone."""
    return 0.1 + (labels % 1_000_033) ** 2 * 7919 % 1_000_033 / 1_000_033


def resource_labels(model: CommitmentProgram, s: int) -> Index:
    res = model.problems[s].resources
    own = _label(1, s, res.kind, res.dso, res.record, res.place)
    first = np.flatnonzero(np.diff(own, prepend=0))
    block = np.arange(len(own)) - first.repeat(np.diff(first, append=len(own)))
    return _label(own, block)


def column_labels(model: CommitmentProgram) -> Index:
    found = np.arange(len(model.program.cost))
    for s, problem in enumerate(model.problems):
        periods = np.arange(problem.periods)[:, None]
        found[model.columns(s)] = _label(resource_labels(model, s), periods)
    own = [
        _label(2, g, _in_block(block.columns, block.shape.periods)[block.shared :])
        for g, block in zip(model.open, model.blocks, strict=True)
    ]
    labels = np.concatenate([[-1], *own])
    found[model.one : model.one + len(labels)] = labels
    return found


def _row_labels(model: CommitmentProgram) -> Index:
    found = np.arange(len(model.program.row_lower))
    for first, labels in _labelled_rows(model):
        found[first : first + len(labels)] = labels
    return found


def _labelled_rows(model: CommitmentProgram) -> Iterator[tuple[int, Index]]:
    for s, problem in enumerate(model.problems):
        limits = problem.day_limits
        yield model.first_row[s], _label(3, s, np.arange(problem.periods))
        labels = _label(4, s, limits.kind, limits.store, limits.last)
        yield model.first_row[s + 1] - len(labels), labels
    first = model.first_row[-1]
    for g, block in zip(model.open, model.blocks, strict=True):
        yield first, _label(5, g, _in_block(block.rows, block.shape.periods))
        first += len(block.program.row_lower)
    for s, first, watched in model.batches:
        lines, rows = (np.flatnonzero(own) for own in (watched.lines, watched.feeder_rows))
        yield first, np.append(_label(6, s, lines), _label(7, s, rows))


def _in_block(places: Places, periods: int) -> Index:
    """By name, period and place within the period."""
    found = []
    for name, own in places.items():
        period, place = np.divmod(np.arange(len(own)), max(len(own) // periods, 1))
        found.append((crc32(name.encode()) << 24) + (period << 8) + place)
    return np.concatenate(found)
