"""Links, pairs, classes, delay functions, shortest paths and route sets."""
