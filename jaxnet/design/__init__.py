"""Finding the best tolls, capacities and projects.

From a user's call to a solve there are four steps.

1. `optimize.py` checks the arguments, and has each problem searched and then reviewed.
2. `search/` chooses the route set and the starts. `discrete/` takes its place for projects, toll
   points and posted prices.
3. A method in `methods/` goes downhill from one start, within the constraints.
4. `evaluator.py` solves the equilibrium at each design that they ask about.

`problem.py` and `variables/` hold what the user states. `setup.py` prepares that for a search, and
`effort.py` says how hard to search. `review/` checks the best design, and `bounds/` says how good
any design could be.
"""
