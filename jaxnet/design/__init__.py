"""Variables, constraints and optimisers."""
