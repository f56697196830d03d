"""One way to run tasks: in this process, in local processes, or on a Dask cluster.

A task carries everything it needs and returns everything it made, so workers need no files.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from sim.libraries import safe_import_path
from sim.workers.cluster import DaskPool
from sim.workers.local import LocalPool
from sim.workers.pool import LOOK_AHEAD, ClusterLostError, Pool, WorkerError

__all__ = ["LOOK_AHEAD", "ClusterLostError", "Pool", "WorkerError", "open_pool"]


@contextmanager
def open_pool(workers: int | None = 1, scheduler: str | None = None) -> Iterator[Pool]:
    """`workers=None` means one for each core that this process may use."""
    from threadpoolctl import threadpool_limits

    if workers is None:
        from loky import cpu_count

        workers = cpu_count()
    if workers < 1:
        from scenarios import InputError

        raise InputError(f"workers must be at least 1, not {workers}")
    pool = DaskPool(scheduler) if scheduler else LocalPool(workers) if workers > 1 else Pool()
    with safe_import_path(), closing(pool), threadpool_limits(1):
        yield pool
