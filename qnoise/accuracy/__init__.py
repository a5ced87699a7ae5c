"""The step search and the bias estimators, for circuits and solvers alike."""
