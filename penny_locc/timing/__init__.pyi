from .delivery import Delivery
from .layout import lay_out
from .methods import deliver
from .routine import Routine, attempt_time
from .simulation import simulate
from .stages import find_stages, with_marks

__all__ = [
    "Delivery",
    "Routine",
    "attempt_time",
    "deliver",
    "find_stages",
    "lay_out",
    "simulate",
    "with_marks",
]
