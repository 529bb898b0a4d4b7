from .protocol import Protocol
from .steps import outcomes
from .values import Computed, possible

__all__ = ["Computed", "Protocol", "outcomes", "possible"]
