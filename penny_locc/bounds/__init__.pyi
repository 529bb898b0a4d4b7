from .channels import channel_bound, choi_fidelity_bound, diamond_distance
from .cuts import Side, best_bound, qubits_by_side, split
from .discrimination import discrimination_bound, global_discrimination
from .distillation import fidelity_bound
from .programs.values import Bipartite, Bound

__all__ = [
    "Bipartite",
    "Bound",
    "Side",
    "best_bound",
    "channel_bound",
    "choi_fidelity_bound",
    "diamond_distance",
    "discrimination_bound",
    "fidelity_bound",
    "global_discrimination",
    "qubits_by_side",
    "split",
]
