"""The command ``shr``, a thin layer over the library."""
