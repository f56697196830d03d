"""The libraries that results depend on: their versions and their threads."""

import platform
from importlib.metadata import PackageNotFoundError, version

# The matrices are small, so more BLAS threads only fight with the other workers.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_RECORDED = (
    "gridgame",
    "mesa",
    "pyomo",
    "highspy",
    "piqp",
    "clarabel",
    "numpy",
    "scipy",
    "pandas",
)


def version_of(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"


def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version_of(name) for name in _RECORDED}
