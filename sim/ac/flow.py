"""AC power flow on one feeder, by pandapower's Newton-Raphson solver."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from market.records import Array, Dso
from scenarios import InputError

# Per unit on 1 MVA. Stands in for a switch: it drops 1e-6 pu at 100 MW.
_SMALLEST_IMPEDANCE = 1e-8
_OPTIONS = {
    "algorithm": "nr",
    "tolerance_mva": 1e-6,
    "max_iteration": 30,
    "numba": False,
    "voltage_depend_loads": False,
    "distributed_slack": False,
    "v_debug": False,
    "use_umfpack": False,
    "permc_spec": None,
}
_COLUMNS = 64  # more than any of pandapower's matrices has


@dataclass(frozen=True, eq=False)
class AcState:
    voltage: Array  # by node, per unit
    flow_mw: Array  # by line, at the end that carries more; never negative
    import_mw: float
    losses_mw: float


class AcFeeder:
    """Calls the solver on arrays, since pandapower's table interface fails under pandas 3."""

    def __init__(self, dso: Dso, reactance_ohm: Sequence[float]) -> None:
        self._newton = _newton_solver()
        position = {node.name: k for k, node in enumerate(dso.nodes)}
        self._root, self._v_root = position[dso.root_node], dso.v_root
        self._from = np.array([position[line.from_node] for line in dso.lines], dtype=int)
        self._to = np.array([position[line.to_node] for line in dso.lines], dtype=int)
        ohms = np.array([line.resistance_ohm for line in dso.lines]) + 1j * np.array(reactance_ohm)
        impedance = ohms / dso.base_kv**2
        impedance[np.abs(impedance) < _SMALLEST_IMPEDANCE] = 1j * _SMALLEST_IMPEDANCE
        self._admittance = 1 / impedance
        nodes = sparse.identity(len(position), format="csr")
        incidence = nodes[self._from] - nodes[self._to]
        self._matrix = sparse.csr_matrix(incidence.T @ sparse.diags(self._admittance) @ incidence)

    def solve(self, load_mw: Array, load_mvar: Array) -> AcState | None:
        """The state under these net loads, or None if the solver finds none."""
        voltage = self._voltage(-(load_mw + 1j * load_mvar))
        if voltage is None:
            return None
        current = (voltage[self._from] - voltage[self._to]) * self._admittance
        sent = (voltage[self._from] * current.conj()).real
        received = (voltage[self._to] * current.conj()).real
        losses = float((sent - received).sum())
        flow = np.maximum(np.abs(sent), np.abs(received))
        return AcState(np.abs(voltage), flow, float(load_mw.sum()) + losses, losses)

    def _voltage(self, injection: np.ndarray) -> np.ndarray | None:
        count = len(injection)
        flat = np.full(count, complex(self._v_root))
        if count == 1:
            return flat
        case: dict[str, Any] = defaultdict(lambda: np.zeros((0, _COLUMNS)))
        case |= {"baseMVA": 1.0, "bus": np.zeros((count, _COLUMNS)), "internal": {}}
        root = np.array([self._root])
        loads = np.delete(np.arange(count), root)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            voltage, converged, *_ = self._newton(
                self._matrix, injection, flat, root, root[:0], loads, case, _OPTIONS
            )
        return voltage if converged else None


def _newton_solver() -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            from pandapower.pypower.newtonpf import newtonpf
    except ImportError:
        raise InputError(
            'the AC check needs pandapower. In the project\'s folder, run: pip install ".[ac]"'
        ) from None
    return newtonpf
