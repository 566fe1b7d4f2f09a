"""Numerical building blocks, compiled by numba. They know nothing of models or data."""
