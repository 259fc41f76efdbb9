"""The penalties, each with what a solver needs of it."""
