"""The rotation axis, from the sinogram alone."""
