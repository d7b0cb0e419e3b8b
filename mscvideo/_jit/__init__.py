"""What kernels are built from: numba's options and cache, array views, vectors, and scratch memory."""
