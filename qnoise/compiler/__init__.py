"""From a model to a program of gates."""
