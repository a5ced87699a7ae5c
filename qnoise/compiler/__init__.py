"""From a model to a program of gates."""

from qnoise.compiler.program import Program
from qnoise.compiler.search import compile_model

__all__ = ["Program", "compile_model"]
