"""The PennyLane device `locc.network`."""
