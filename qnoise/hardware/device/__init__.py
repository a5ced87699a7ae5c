"""A device, and circuits in its own gates and timing."""
