"""Draws a page's sections on two cores, in a process that is known to be safe to fork."""

import gc
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextvars import ContextVar

from sim.report.page import Section

Drawer = Callable[[], Section]
may_fork = ContextVar("may_fork", default=False)
_inherited: list[Drawer] = []


def drawn(drawers: Sequence[Drawer]) -> list[Section]:
    if not may_fork.get():
        return [draw() for draw in drawers]
    _inherited[:] = drawers
    gc.freeze()  # or each child's collector would copy every page of memory
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(_draw, range(len(drawers))))


def _draw(index: int) -> Section:
    return _inherited[index]()
