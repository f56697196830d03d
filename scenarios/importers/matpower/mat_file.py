"""A case that MATLAB, Octave or PYPOWER saved as a .mat file. Only its matrices are read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.faults import Fault, InputError
from scenarios.importers.matpower.matlab import MAX_FILE_MB, CaseFile


def read_mat_file(path: Path, wanted: frozenset[str]) -> CaseFile:
    """The matrices stand in one struct, as `mpc`, or each by itself."""
    variables = _variables(path)
    structs = [v for v in variables.values() if "bus" in (v.dtype.names or ()) and v.size == 1]
    if len(structs) > 1:
        raise InputError(Fault("holds several cases", path.name, hint="Save one by itself"))
    if structs:
        variables = {name: structs[0][name].item() for name in structs[0].dtype.names}
    case = CaseFile(other_fields=[name for name in variables if name not in wanted])
    for name in wanted & variables.keys():
        value = variables[name]
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiub" or value.ndim != 2:
            raise InputError(Fault(f"mpc.{name} is not a matrix of real numbers", path.name))
        case.fields[name] = value.astype(float)
    return case


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    if path.stat().st_size > MAX_FILE_MB * 2**20:
        raise InputError(Fault(f"is larger than {MAX_FILE_MB} MB", path.name))
    try:
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(path, appendmat=False)
    except Exception as error:  # SciPy has no one error for a file that it cannot read
        cause = (
            "is in MATLAB's format 7.3"
            if isinstance(error, NotImplementedError)
            else "is no readable .mat file"
        )
        raise InputError(
            Fault(cause, path.name, hint="Write it with save('case.mat', 'mpc', '-v7')")
        ) from None
    return {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
