"""Learn a plan in time: the route, the order of swaps, the distillation and the cut-offs."""
