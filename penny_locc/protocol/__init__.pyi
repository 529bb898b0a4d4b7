from .kraus import KrausBranch
from .operations import accept, coin, relay, stage, switch
from .protocol import Protocol
from .steps import outcomes
from .values import Coin, Computed, possible

__all__ = [
    "Coin",
    "Computed",
    "KrausBranch",
    "Protocol",
    "accept",
    "coin",
    "outcomes",
    "possible",
    "relay",
    "stage",
    "switch",
]
