"""`python -m qnoise` is the qnoise command."""

import sys

from qnoise.cli import main

sys.exit(main())
