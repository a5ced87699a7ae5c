"""Everything that speaks to qiskit-ibm-runtime, which is imported only when a function needs it."""

from importlib.util import find_spec

from qnoise.errors import RunError


def require_runtime(purpose: str) -> None:
    if find_spec("qiskit_ibm_runtime") is None:
        raise RunError(
            f"{purpose} needs the `ibm` extra. In the qnoise checkout, with the Python that runs qnoise, "
            'type: python -m pip install ".[ibm]"'
        )
