"""The methods for a quadratic penalty, whose solution is linear in y, and which take every rule."""
