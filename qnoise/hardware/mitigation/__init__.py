"""From a device's shots to corrected values and their errors."""
