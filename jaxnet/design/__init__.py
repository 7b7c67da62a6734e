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

Three evaluators are stacked, and each adds one thing to the one below.

- `Evaluator` (`methods/scaled.py`) is what a method sees. It adds scaled values, for one start.
- `DesignEvaluator` (`evaluator.py`) is what a search sees. It adds the log, with its limits.
- `ModelEvaluator` (`jaxnet/evaluation/`) solves a model, and holds the warm start.

Some words have one meaning throughout.

- A variable's `min` and `max` make the *box*, and a constraint's are its *limits*.
- The *first best* is the equilibrium under marginal-cost prices.
- A *proved bound* is a value of the objective that no design can beat.
- The objective is always minimised. `Problem.sign` turns it back into the user's.
"""
