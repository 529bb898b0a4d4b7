from .apply_gate import ApplyGate
from .discriminate import Discriminate
from .entangle import Distill, Swap
from .heralding import heralded
from .kinds import read_task
from .scoring import as_protocol, score
from .simulate_channel import SimulateChannel
from .task import Score, Task

__all__ = [
    "ApplyGate",
    "Discriminate",
    "Distill",
    "Score",
    "SimulateChannel",
    "Swap",
    "Task",
    "as_protocol",
    "heralded",
    "read_task",
    "score",
]
