"""The pool that runs tasks in this process, and what the other pools share with it."""

import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar, cast

from sim.libraries import library_versions

T = TypeVar("T")

LOOK_AHEAD = 16  # tasks for each worker that may wait behind a slow one
_SHARED_KEPT = 4


class WorkerError(Exception):
    """A task was lost with its worker, more than once."""


class ClusterLostError(WorkerError):
    """The scheduler went away, so no further task can run."""


class Pool:
    """Runs each task at once, in this process. Its subclasses use other processes."""

    size = 1
    is_serial = True
    is_local = True  # its workers have this process's libraries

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

    def libraries(self) -> dict[str, str]:
        """The versions with which the tasks are solved."""
        return library_versions()

    def warm_up(self, module: str) -> None:
        """Let the first workers import `module` while this process still reads its input."""

    def close(self) -> None:
        """Stop the workers, and drop unfinished tasks."""


class _Shared:
    def __init__(self, value: object) -> None:
        self._arguments = (uuid.uuid4().hex, pickle.dumps(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_value, self._arguments


# The rest runs in the workers.

_shared_values: dict[str, object] = {}


def _shared_value(token: str, pickled: bytes) -> object:
    value = _shared_values.pop(token) if token in _shared_values else pickle.loads(pickled)
    _shared_values[token] = value
    if len(_shared_values) > _SHARED_KEPT:
        del _shared_values[next(iter(_shared_values))]
    return value


def perform(task: bytes) -> Any:
    function, args = pickle.loads(task)
    return function(*args)
