"""Limits and tolerances on input. The limits lie above real use and are checked before allocating."""

MAX_FILE_BYTES = 64 * 2**20  # holds a ten-qubit matrix written out in JSON
MAX_YAML_BYTES = 2 * 2**20  # YAML is read about a hundred times slower than JSON
MAX_NESTING = 50
MAX_ALIASED_VALUES = 1_000_000
MAX_STATE_QUBITS = 10
MAX_STATE_BYTES = 2**30  # all the distinct link states of a network together
MAX_KRAUS_OPERATORS = 64
MAX_NOISE_ITEMS = 100
MAX_COPIES = 10_000
MAX_LENGTH = 1e300  # km, so that the sum along a route is finite
MAX_ANCILLAS = 1_000
MAX_PLACES = 1_000
MAX_PARTIES = 100_000
MAX_TARGET_PARTIES = 5_000  # its generators take the square of this in bytes
MAX_QUBITS = 200_000

# A fault up to ROUNDOFF is floating point and is left alone. One up to TOLERANCE is what typing
# three decimals can cause, and is corrected with a warning. A larger one is refused.
ROUNDOFF = 1e-12
TOLERANCE = 5e-3
