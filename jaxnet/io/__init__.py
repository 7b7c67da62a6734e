"""Files in and out: networks, trips, study files, built-in networks and results."""
