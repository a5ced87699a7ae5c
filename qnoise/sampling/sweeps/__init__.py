"""One model over a grid of parameter values."""
