"""Quantum functions as checked party programs, with their messages and noise."""
