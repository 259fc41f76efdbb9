"""Fitting the parameters of an operator to its data, from products alone."""
