"""From what the user passed to one checked problem, for both paths. Private."""
