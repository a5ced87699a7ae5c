"""Simulates a device from its calibration."""
