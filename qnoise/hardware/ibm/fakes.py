"""The snapshots of real devices that ship with the runtime client."""

import difflib

from qiskit.providers import BackendV2

from qnoise.errors import InputError
from qnoise.hardware.ibm import require_runtime


def fake_backend(name: str) -> BackendV2:
    require_runtime(f"--backend {name}")
    from qiskit_ibm_runtime import fake_provider

    # The provider's own look-up builds every one of its devices first.
    fakes = {
        each.backend_name: each for each in vars(fake_provider).values() if hasattr(each, "backend_name")
    }
    if name not in fakes:
        closest = ", ".join(difflib.get_close_matches(name, fakes, n=3, cutoff=0))
        raise InputError(f"--backend is {name!r}, but there is no such device. The closest are {closest}.")
    return fakes[name]()
