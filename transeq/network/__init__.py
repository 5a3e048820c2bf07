"""Graph arrays, shortest paths, route storage and delay curves: the compiled kernels."""
