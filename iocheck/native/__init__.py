"""Native code: numba kernels, LLVM, and the cache of both."""
