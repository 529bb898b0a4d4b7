"""The search for protocols."""
