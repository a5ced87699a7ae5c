"""The small language in which operators, amplitudes and numbers are written."""
