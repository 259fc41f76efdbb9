"""The matrix-free path: Golub–Kahan bidiagonalisation and what follows from it. Private."""
