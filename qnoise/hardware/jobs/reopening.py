"""The device and the service of a stored run."""

from qiskit.providers import BackendV2

from qnoise.errors import InputError
from qnoise.hardware.device.device import Device, is_ibm
from qnoise.hardware.ibm.service import Service
from qnoise.hardware.jobs.journal import Journal


def reopen_device(journal: Journal, backend: str | BackendV2 | None) -> Device:
    plan = journal.plan
    if backend is None and not (plan.instance or plan.device.startswith("fake_")):
        raise InputError(
            f"This run is on the object {plan.device}. In Python, give it to qnoise.resume as backend."
        )
    _check_backend(journal, backend)
    return Device.open(plan.device if backend is None else backend, (plan.instance or {}).get("crn"))


def _check_backend(journal: Journal, backend: str | BackendV2 | None) -> None:
    name = getattr(backend, "name", backend)
    if name not in (None, journal.plan.device):
        raise InputError(f"backend is {name}, but this run is on {journal.plan.device}. Give that one.")
    instance = journal.plan.instance and journal.plan.instance["crn"]
    if isinstance(backend, BackendV2) and (backend._instance if is_ibm(backend) else None) != instance:
        raise InputError(f"backend belongs to another instance than this run's, {instance}. Leave it out.")


def reopen_service(journal: Journal, backend: str | BackendV2 | None = None) -> Service:
    """It does not touch the device, which may be gone by now."""
    assert journal.plan.instance
    _check_backend(journal, backend)
    if is_ibm(backend):
        return Service.of_backend(backend)
    return Service.of_instance(str(journal.plan.instance["crn"]))
