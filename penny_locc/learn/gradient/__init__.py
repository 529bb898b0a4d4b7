"""Gradient descent on LOCCNet's tree of local unitaries.

The parties move in turn, with a unitary for each history of outcomes. L-BFGS lowers log(1 − value), with a
small reward for success, and alternates with choosing the outcomes to accept. Half of the starts are
mirrored. From four pairs on, one outcome is trained first, and the links' symmetries give further ones.
"""
