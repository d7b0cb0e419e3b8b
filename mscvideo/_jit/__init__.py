"""What kernels are built from: the compiler's options and cache, lean arrays, vectors, and scratch memory."""
