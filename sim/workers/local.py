"""Worker processes on this machine."""

import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module
from typing import Any

from sim.libraries import ONE_THREAD, collect_garbage_rarely, import_pyomo_quickly
from sim.workers.pool import Pool, T, WorkerError, perform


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
            return self._executors[slot].submit(perform, task)

    def close(self) -> None:
        self._dispatchers.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            executors = list(self._executors.values())
        for executor in executors:
            executor.shutdown(kill_workers=True)
        self._dispatchers.shutdown()


# The rest runs in the workers.


def _import(module: str) -> None:
    import_module(module)


def _start_worker(parent: int) -> None:
    _follow_parent(parent)
    collect_garbage_rarely()
    if os.name == "posix":
        # Pyomo makes a lock on import. Under "spawn", which Mesa sets, that lock has a name, and
        # a worker that is killed leaves a warning of leaked semaphores.
        multiprocessing.set_start_method("fork", force=True)
        import_pyomo_quickly()
        import_module("pyomo.core")


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan's parent id does not change
        threading.Thread(target=watch, daemon=True).start()
