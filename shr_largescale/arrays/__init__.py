"""Long vectors in NumPy, JAX, CuPy and MPI, and the threads and memory they use. Private."""
