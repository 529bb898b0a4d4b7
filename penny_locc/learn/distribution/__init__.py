"""Place the qubits and gates of an ordinary circuit on a network, and write it as a protocol."""
