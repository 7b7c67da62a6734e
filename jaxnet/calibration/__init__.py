"""Fitting a model's trips, and some of its parameters, to counts. `fit.py` gives the steps."""
