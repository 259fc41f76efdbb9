"""The steps of `reconstruct`: one slice, and a volume of them."""
