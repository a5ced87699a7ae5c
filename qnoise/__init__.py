"""Open quantum dynamics as ensembles of random unitary circuits."""
