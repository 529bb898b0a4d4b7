"""Trees of two-to-one steps on pairs of any kind, held as their whole state."""
