"""Thermal baths: their spectral densities, and their correlation functions as sums of exponentials."""
