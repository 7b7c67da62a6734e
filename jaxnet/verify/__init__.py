"""Checks of derivatives. The closed forms are NumPy, and share no arithmetic with the solver."""
