"""The hardware's noise: exactly, for the compiler, and as Pauli noise, for the searches."""

from penny_locc.noise.model import NoiseModel
from penny_locc.noise.node import Decay, NodeNoise, node_noise

__all__ = ["Decay", "NodeNoise", "NoiseModel", "node_noise"]
