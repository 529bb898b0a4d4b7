"""Trees of local measurements, for tasks whose decision is a guess."""
