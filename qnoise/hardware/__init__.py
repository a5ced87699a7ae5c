"""Runs on devices: the plan and its cost, the journal, the queue and the corrections."""

from qnoise.hardware.estimates import approval, estimate
from qnoise.hardware.runs import cancel, open_backend, resume, run_on_device, status

__all__ = ["approval", "cancel", "estimate", "open_backend", "resume", "run_on_device", "status"]
