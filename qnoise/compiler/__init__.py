"""From a model to a program of gates."""

from qnoise.compiler.pipeline import compile_model

__all__ = ["compile_model"]
