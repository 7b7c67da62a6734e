"""Welfare, equity and congestion, each a function of an equilibrium."""
