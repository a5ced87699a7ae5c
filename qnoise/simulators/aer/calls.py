"""Binds rows of angles to circuits and runs them."""

import re
from contextlib import nullcontext
from threading import Lock
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.result import Result
from qiskit_aer import AerSimulator

from qnoise.arrays import Reals
from qnoise.errors import RunError
from qnoise.ir.emit.circuits import columns_of

MPS = "matrix_product_state"
# Aer keeps the bond dimension and the log of matrix product states in globals.
_MPS_LOCK = Lock()


class Calls:
    """`angles` has one column for each trajectory."""

    def __init__(self, angles: Reals, seeds: np.random.Generator, **options: Any) -> None:
        self.count = angles.shape[1]
        self._angles = angles
        self._seeds = seeds
        # Aer's removal of idle qubits gives wrong expectation values on part of a wide circuit.
        self._simulator = AerSimulator(enable_truncation=False, **options)
        if options["method"] == MPS:
            # Its estimate of memory ignores the bond dimension, and would refuse any long chain.
            self._simulator.set_options(max_memory_mb=-1)
        self._lock = _MPS_LOCK if options["method"] == MPS else nullcontext()

    def run(self, circuit: QuantumCircuit, shots: int, *, alike: bool = False) -> list[dict[str, Any]]:
        """Each trajectory's data. If they are all `alike`, only one is computed."""
        with self._lock:
            rows = self._run(circuit, self._angles[:, : 1 if alike else None], shots=shots).results
        return [row.data.to_dict() for row in rows] * (self.count if alike else 1)

    def discarded_weight(self, circuit: QuantumCircuit) -> float:
        """The Schmidt weight that the first trajectory loses, summed over its gates.

        Only a log tells it, and that log is never cleared: too much to keep for every trajectory.
        """

        def logged(circuit: QuantumCircuit) -> list[str]:
            (row,) = self._run(circuit, self._angles[:, :1], shots=1, mps_log_data=True).results
            return re.findall(r"discarded_value=([^,\s]+)", row.metadata["MPS_log_data"])

        empty = QuantumCircuit(1)
        empty.measure_all()
        with self._lock:
            earlier = len(logged(empty))
            return sum(map(float, logged(circuit)[earlier:]), 0.0)

    def _run(self, circuit: QuantumCircuit, angles: Reals, **options: Any) -> Result:
        binds = dict(zip(circuit.parameters, angles[columns_of(circuit)], strict=True))
        result = self._simulator.run(
            # Without parameters Aer would return one row.
            [circuit] if binds else [circuit] * angles.shape[1],
            parameter_binds=[binds] if binds else None,
            # Aer restarts its seeds with each call, and nearby seeds share random numbers.
            seed_simulator=int(self._seeds.integers(2**62)),
            **options,
        ).result()
        if not result.success:
            raise RunError(f"Aer failed: {result.status}")
        return result
