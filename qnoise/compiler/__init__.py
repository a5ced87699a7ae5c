"""From a model to a program of gates."""

from qnoise.compiler.pipeline import compile_model
from qnoise.compiler.program import Program

__all__ = ["Program", "compile_model"]
