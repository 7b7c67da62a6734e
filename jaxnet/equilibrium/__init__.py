"""The model, its solvers and the implicit derivative."""
