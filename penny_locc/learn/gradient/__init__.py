"""Gradient descent on LOCCNet's tree of local unitaries."""
