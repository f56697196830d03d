"""Opens a PyPSA network, from a netCDF file or a CSV folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scenarios.faults import Fault, InputError


@contextmanager
def offline_pypsa() -> Iterator[Any]:
    """PyPSA without its log, and without the check for updates that it makes on reading."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    with warnings.catch_warnings(action="ignore"):
        try:
            import pypsa
        except ImportError:
            raise InputError(
                "reading a PyPSA network needs PyPSA. "
                'In the project\'s folder, run: pip install ".[pypsa]"'
            ) from None
        levels = [logger.level for logger in loggers]
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def load(pypsa: Any, path: Path) -> Any:
    def refusal(cause: str, hint: str) -> InputError:
        return InputError([Fault(cause, file=path.name, hint=hint)])

    network = pypsa.Network()
    try:
        read = network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf
        read(path.resolve())
    except Exception as error:  # PyPSA has no error class for a file that it cannot read
        cause = f"PyPSA cannot read it: {str(error).partition(chr(10))[0][:200]}"
        raise refusal(cause, "Write it with n.export_to_netcdf('network.nc')") from None
    if network.has_scenarios or network.has_periods:
        raise refusal("has scenarios or investment periods", "Export one of them by itself")
    if network.buses.empty:
        raise refusal("has no buses", "Write it with n.export_to_netcdf('network.nc')")
    return network


def is_pypsa_folder(folder: Path) -> bool:
    """One that PyPSA exported, or one written by hand with PyPSA's columns."""
    if any((folder / name).is_file() for name in ("network.csv", "snapshots.csv", "loads.csv")):
        return True
    units = folder / "generators.csv"
    return units.is_file() and b"p_nom" in units.read_bytes()[:10_000].partition(b"\n")[0]
