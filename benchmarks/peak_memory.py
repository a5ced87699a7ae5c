"""Runs Python code in a new interpreter and measures it."""

import os
import subprocess
import sys
import time

# A child starts with its parent's peak memory, so a small process stands in between.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def peak_memory(code: str, **environment: str) -> tuple[float, float]:
    """Its seconds, and its peak memory in MiB."""
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", LAUNCHER, code], env=os.environ | environment)
    return time.perf_counter() - start, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)
