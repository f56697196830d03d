"""The workers of a Dask scheduler."""

import asyncio
import logging
import os
import pickle
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from sim.console import warn
from sim.libraries import ONE_THREAD, library_versions, merged_versions
from sim.workers.pool import ClusterLostError, Pool, T, WorkerError, perform

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60


class DaskPool(Pool):
    """Dask itself runs the tasks of a lost worker again.

    Tasks are sent and awaited on the client's own event loop. A call from another thread could
    arrive just after Dask has cancelled the tasks of a lost scheduler, and then never return.
    """

    is_serial = is_local = False

    def __init__(self, address: str) -> None:
        self._address = address
        self._versions: list[dict[str, str]] = []
        with ExitStack() as stack:
            self._client = _connect(address, stack)
            self.size = max(2, len(self._client.nthreads()))  # more workers may be about to join
            self._slots = asyncio.Semaphore(3 * self.size)  # keeps a task queued at each worker
            self.submit(int).result()  # so that a job's first record names a worker's versions
            self._connection = stack.pop_all()

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        future: Future[T] = Future()
        self._client.loop.add_callback(self._settle, future, pickle.dumps((function, args)))
        return future

    def libraries(self) -> dict[str, str]:
        return merged_versions(*self._versions)

    async def _settle(self, future: Future[Any], task: bytes) -> None:
        async with self._slots:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(await self._dispatch(task))
                except Exception as error:
                    future.set_exception(error)

    async def _dispatch(self, task: bytes) -> Any:
        lost = f"the connection to the Dask scheduler at {self._address} was lost"
        if self._client.status != "running":
            raise ClusterLostError(lost)
        try:
            remote = self._client.submit(_perform_on_cluster, task, pure=False)
            result, error, versions = pickle.loads(await remote)
        except Exception as fault:  # the task's own exceptions come back as values
            # Results have a connection of their own, which may break before the client knows.
            broken = isinstance(fault, OSError) or "scheduler" in getattr(fault, "reason", "")
            if broken or self._client.status != "running":
                raise ClusterLostError(lost) from None
            raise WorkerError(f"the cluster lost a task: {fault!r}") from fault
        self._note_versions(versions)
        if error is not None:
            raise error
        return result

    def _note_versions(self, versions: dict[str, str]) -> None:
        if versions in self._versions:
            return
        self._versions.append(versions)
        here = library_versions()
        if other := [
            f"{k} {v} (here {here.get(k)})" for k, v in versions.items() if v != here.get(k)
        ]:
            warn(f"a worker has other versions, so ties may differ: {', '.join(other)}")

    def close(self) -> None:
        self._connection.close()


def _connect(address: str, stack: ExitStack) -> Any:
    from scenarios import InputError

    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the project\'s folder, run pip install ".[cluster]"'
        ) from None
    # Dask logs a traceback for each task and timer that meets a dead scheduler.
    for name in ("distributed", "distributed.client", "tornado"):
        logger = logging.getLogger(name)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    stack.callback(_disconnect, client)
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"the scheduler has no workers: start some with `dask worker {address}`"
        ) from None
    return client


def _disconnect(client: Any) -> None:
    with suppress(OSError):  # a dead scheduler does not answer the farewell
        client.close()


# The rest runs in the workers.

_one_task_at_a_time = threading.Lock()


def _perform_on_cluster(task: bytes) -> bytes:
    # A Dask worker may have several threads, which must not share the market's compiled models.
    with _one_task_at_a_time:
        _limit_threads()
        try:
            return pickle.dumps((perform(task), None, library_versions()))
        except Exception as error:
            return pickle.dumps((None, error, library_versions()))


@cache
def _limit_threads() -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(ONE_THREAD)  # for libraries that are not loaded yet
    threadpool_limits(1)
