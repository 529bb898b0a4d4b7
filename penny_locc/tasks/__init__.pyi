from .apply_gate import ApplyGate
from .discriminate import Discriminate
from .entangle import Distill, Swap
from .heralding import keeping_best_outcomes
from .in_time import merit_in_time, metrics_in_time, score_in_time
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
    "keeping_best_outcomes",
    "merit_in_time",
    "metrics_in_time",
    "read_task",
    "score",
    "score_in_time",
]
