"""Checking the best design of a search, and saying how it might mislead. `review.py` leads."""
