"""The iterations for a penalty that is not quadratic, or for bounds, and their choice of α."""
