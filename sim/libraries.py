"""The libraries that results depend on: their versions, their threads, and where they load from."""

import atexit
import gc
import os
import platform
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType

# The matrices are small, so more BLAS threads only fight with the other workers.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_SECONDS_BETWEEN_COLLECTIONS = 30
_last_collected = time.monotonic()

_RECORDED = (
    "gridgame",
    "mesa",
    "pyomo",
    "highspy",
    "piqp",
    "clarabel",
    "daqp",
    "numpy",
    "scipy",
    "pandas",
)


@cache
def version_of(package: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"


def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version_of(name) for name in _RECORDED}


def merged_versions(*records: Mapping[str, str]) -> dict[str, str]:
    """Where the records differ on a library, all its versions, separated by commas."""
    found: dict[str, set[str]] = {}
    for record in records:
        for name, versions in record.items():
            found.setdefault(name, set()).update(versions.split(", "))
    return {name: ", ".join(sorted(versions)) for name, versions in found.items()}


@contextmanager
def safe_import_path() -> Iterator[None]:
    """Keep the working directory, which may be a stranger's scenario, off the import path of the
    Pythons that libraries start: workers, and the trackers of their semaphores."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("PYTHONSAFEPATH", None)
        else:
            os.environ["PYTHONSAFEPATH"] = before


def collect_garbage_rarely() -> None:
    """Libraries load a million objects that live to the end. Scanning them again and again, and
    once more at exit, takes a fifth of a short run."""
    gc.set_threshold(1_000_000, 20, 100)
    atexit.register(gc.freeze)


def collect_garbage_if_due() -> None:
    """Python counts objects, not bytes, so a search's few large arrays never prompt it."""
    global _last_collected
    if time.monotonic() - _last_collected >= _SECONDS_BETWEEN_COLLECTIONS:
        gc.collect()
        _last_collected = time.monotonic()


def import_pyomo_quickly() -> None:
    """Pyomo imports these for itself, and uses none of them here. SciPy still loads each of them
    when it is first asked for."""
    unused = [name for name in ("scipy.stats", "scipy.integrate") if name not in sys.modules]
    import_module("scipy")
    sys.modules.update({name: ModuleType(name) for name in unused})
    try:
        import_module("pyomo.common.dependencies")
    finally:
        for name in unused:
            del sys.modules[name]
