"""Rewrite learned unitaries as short circuits."""
