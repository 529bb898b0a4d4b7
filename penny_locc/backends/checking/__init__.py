"""Scoring a protocol from what devices return."""
