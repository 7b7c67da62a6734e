"""Results for people: summaries in words, plots, and the HTML report."""
