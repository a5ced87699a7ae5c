"""Gates as Qiskit circuits and as OpenQASM text."""
