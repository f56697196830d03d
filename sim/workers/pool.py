"""One way to run tasks: in this process, in local processes, or on a Dask cluster.

A task carries everything it needs and returns everything it made, so workers need no files.
"""

import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar, cast

from sim.libraries import ONE_THREAD

T = TypeVar("T")

LOOK_AHEAD = 16  # tasks for each worker that may wait behind a slow one
_SHARED_KEPT = 4
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60


class WorkerError(Exception):
    """A task was lost with its worker, more than once, or the cluster went away."""


class Pool:
    """Runs each task at once, in this process. Its subclasses use other processes."""

    size = 1
    is_serial = True

    def share(self, value: T) -> T:
        """Stands for `value` among a task's arguments, and saves pickling it for each task."""
        return value if self.is_serial else cast(T, _Shared(value))

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(function(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def map(self, function: Callable[..., T], items: Iterable[Any], *common: Any) -> Iterator[T]:
        """Yields `function(*common, item)` for each item, in order."""
        window = 1 if self.is_serial else LOOK_AHEAD * self.size
        pending: deque[Future[T]] = deque()
        try:
            for item in items:
                pending.append(self.submit(function, *common, item))
                if len(pending) >= window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def warm_up(self, module: str) -> None:
        """Let the first workers import `module` while this process still reads its input."""

    def close(self) -> None:
        """Stop the workers, and drop unfinished tasks."""


class LocalPool(Pool):
    """Each worker has its own executor, so that a crash costs one task and not all in flight."""

    is_serial = False

    def __init__(self, size: int) -> None:
        self.size = size
        self._dispatchers = ThreadPoolExecutor(size)
        self._executors: dict[int, Any] = {}
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        self._lock = threading.Lock()
        self._closed = False
        for slot in range(size):
            self._idle.put(slot)

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        return self._dispatchers.submit(self._dispatch, pickle.dumps((function, args)))

    def warm_up(self, module: str) -> None:
        for _ in range(2):  # the others start when there is work for them
            self.submit(_import, module)

    def _dispatch(self, task: bytes) -> Any:
        from loky import BrokenProcessPool

        slot = self._idle.get()
        try:
            for _attempt in range(2):
                try:
                    return self._send(slot, task).result()
                except BrokenProcessPool:
                    with self._lock:
                        self._executors.pop(slot, None)
            raise WorkerError("a worker process died twice on the same task. Is memory short?")
        finally:
            self._idle.put(slot)

    def _send(self, slot: int, task: bytes) -> Future[Any]:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._closed:
                raise WorkerError("the pool is closed")
            if slot not in self._executors:
                self._executors[slot] = ProcessPoolExecutor(
                    1, env=ONE_THREAD, initializer=_start_worker, initargs=(os.getpid(),)
                )
            return self._executors[slot].submit(_perform, task)

    def close(self) -> None:
        self._dispatchers.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            executors = list(self._executors.values())
        for executor in executors:
            executor.shutdown(kill_workers=True)
        self._dispatchers.shutdown()


class DaskPool(Pool):
    """Dask itself runs the tasks of a lost worker again."""

    is_serial = False

    def __init__(self, address: str) -> None:
        from scenarios import InputError

        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: in the project\'s folder, run pip install ".[cluster]"'
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            self._client.close()
            raise InputError(
                f"the scheduler has no workers: start some with `dask worker {address}`"
            ) from None
        self.size = max(2, len(self._client.nthreads()))  # more workers may be about to join
        self._waiters = ThreadPoolExecutor(3 * self.size)  # keeps a task queued at each worker

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        return self._waiters.submit(self._dispatch, pickle.dumps((function, args)))

    def _dispatch(self, task: bytes) -> Any:
        try:
            remote = self._client.submit(_perform_on_cluster, task, pure=False)
            result, error = pickle.loads(remote.result())
        except Exception as fault:  # the task's own exceptions come back as values
            raise WorkerError(f"the cluster lost a task: {fault!r}") from fault
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        self._waiters.shutdown(wait=False, cancel_futures=True)
        self._client.close()
        self._waiters.shutdown()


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
    with closing(pool), threadpool_limits(1):
        yield pool


class _Shared:
    def __init__(self, value: object) -> None:
        self._arguments = (uuid.uuid4().hex, pickle.dumps(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_value, self._arguments


# The rest runs in the workers.

_shared_values: dict[str, object] = {}
_one_task_at_a_time = threading.Lock()


def _shared_value(token: str, pickled: bytes) -> object:
    value = _shared_values.pop(token) if token in _shared_values else pickle.loads(pickled)
    _shared_values[token] = value
    if len(_shared_values) > _SHARED_KEPT:
        del _shared_values[next(iter(_shared_values))]
    return value


def _import(module: str) -> None:
    import_module(module)


def _perform(task: bytes) -> Any:
    function, args = pickle.loads(task)
    return function(*args)


def _perform_on_cluster(task: bytes) -> bytes:
    # A Dask worker may have several threads, which must not share the market's compiled models.
    with _one_task_at_a_time:
        _limit_threads()
        try:
            return pickle.dumps((_perform(task), None))
        except Exception as error:
            return pickle.dumps((None, error))


@cache
def _limit_threads() -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(ONE_THREAD)  # for libraries that are not loaded yet
    threadpool_limits(1)


def _start_worker(parent: int) -> None:
    _follow_parent(parent)
    if os.name == "posix":
        # Pyomo makes a lock on import. Under "spawn", which Mesa sets, that lock has a name, and
        # a worker that is killed leaves a warning of leaked semaphores.
        multiprocessing.set_start_method("fork", force=True)
        import_module("pyomo.environ")


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan's parent id does not change
        threading.Thread(target=watch, daemon=True).start()
