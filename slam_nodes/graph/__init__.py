"""Factor graphs: variables, batched factors, robust kernels and the solver."""
