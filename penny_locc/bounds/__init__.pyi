from .channels import channel_bound, choi_fidelity_bound, diamond_distance
from .cuts import Side, best_bound, on_supports, split
from .discrimination import discrimination_bound, global_discrimination
from .distillation import fidelity_bound
from .gates import gate_bound
from .programs.values import Bipartite, Bound
from .rates import plob, rate_bound
from .targets import target_bound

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
    "gate_bound",
    "global_discrimination",
    "on_supports",
    "plob",
    "rate_bound",
    "split",
    "target_bound",
]
