"""Each simulator turns a program and its angles into per-trajectory values."""
