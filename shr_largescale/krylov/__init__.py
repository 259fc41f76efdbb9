"""Golub–Kahan bidiagonalisation, its quadrature and its basis. It knows no rule. Private."""
