"""Error mitigation, which turns a device's shots into corrected expectation values with error bars."""
