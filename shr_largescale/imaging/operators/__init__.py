"""The projectors and the blur, as PyLops operators that store no matrix."""
