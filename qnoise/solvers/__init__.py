"""Classical integrators of single trajectories, vectorised over many of them."""

from qnoise.solvers.engine import Solver, SolverPlan
from qnoise.solvers.methods import SCHEMES, prepare

__all__ = ["SCHEMES", "Solver", "SolverPlan", "prepare"]
