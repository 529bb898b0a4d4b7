"""Certified upper bounds on what LOCC can do, from semidefinite and linear programs on plain arrays."""

from penny_locc.bounds.channels import channel_bound, choi_fidelity_bound, diamond_distance
from penny_locc.bounds.discrimination import discrimination_bound, global_discrimination
from penny_locc.bounds.distillation import fidelity_bound
from penny_locc.bounds.values import Bipartite, Bound

__all__ = [
    "Bipartite",
    "Bound",
    "channel_bound",
    "choi_fidelity_bound",
    "diamond_distance",
    "discrimination_bound",
    "fidelity_bound",
    "global_discrimination",
]
