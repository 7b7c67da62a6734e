"""Compiling with JAX and numba, and keeping the results on disk between commands."""
