"""The public functions: the one place that chooses where a job goes."""
