"""Circuits out as OpenQASM, and counts back in."""
