"""Annealing over Clifford circuits and stabiliser codes."""
