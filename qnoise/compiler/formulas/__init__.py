"""Splits a model's generator into terms, and orders them into a product formula."""
