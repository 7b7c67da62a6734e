"""The search for the best design, from the outside in.

- `rounds.py` grows the route set between searches, until the best design needs no further route.
- `one_round.py` searches each problem on one route set.
- `multistart.py` chooses the starts of a continuous problem.
- `local.py` runs the user's method from one start.

Each is a function that takes an evaluator, or makes one, and returns what it found.
"""
