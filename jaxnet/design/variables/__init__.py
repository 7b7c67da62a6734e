"""What a design may change, and how the values of all its variables lie in one row."""
