"""One numbering of the Paulis, and what is built on it: Cliffords, stabilisers, Bell weights and key."""
