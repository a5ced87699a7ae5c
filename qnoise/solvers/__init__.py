"""Classical integrators of single trajectories, vectorised over many of them."""
