"""Runs on devices: the plan and its cost, the journal, the queue and the corrections."""

from qnoise.hardware.estimates import approval, estimate
from qnoise.hardware.runs import cancel, device_cost, resume, run_on_device, status

__all__ = ["approval", "cancel", "device_cost", "estimate", "resume", "run_on_device", "status"]
