"""Runs on devices: the plan and its cost, the journal, the queue and the corrections."""

from qnoise.hardware.estimates import approval, estimate
from qnoise.hardware.monitoring import cancel, status
from qnoise.hardware.runs import device_cost, resume, run_on_device

__all__ = ["approval", "cancel", "device_cost", "estimate", "resume", "run_on_device", "status"]
