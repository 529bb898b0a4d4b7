"""Search for protocols: ansätze, optimisers, restarts, acceptance search and simplification."""
