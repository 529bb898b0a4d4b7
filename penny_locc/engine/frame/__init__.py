"""Exact statistics of a Clifford circuit with Pauli noise, from the errors' probabilities alone.

Every outcome is that of one noiseless run plus a parity of errors and of fair random bits, so the result is a
sum over solutions of linear equations. Only probabilities are multiplied and added: nothing cancels.
"""
