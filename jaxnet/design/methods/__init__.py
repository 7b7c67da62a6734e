"""Ways to search from one start, a file each. `base.py` says what a method must supply."""
