from .api.angles import free_angles
from .api.custom_training import branches, fine_tune, train
from .api.devices import compile, confirm
from .api.distribution import distribute
from .api.error_budget import error_budget
from .api.export_files import export
from .api.pictures import draw
from .api.result import Result
from .api.solver import evaluate, solve
from .api.upper_bound import bound
from .errors import InputError, LoccWarning, NoShotAcceptedError, TooLargeError
from .learn.strategy import Strategy
from .library import protocols
from .network import Network
from .protocol.operations import accept, coin, relay, stage, switch
from .protocol.protocol import Protocol
from .studies.frontiers import frontier
from .studies.runner import run
from .studies.study import Study
from .tasks import ApplyGate, Discriminate, Distill, Score, SimulateChannel, Swap, Task
from .tracking.tracker import load_run, track

__version__: str
__all__ = [
    "ApplyGate",
    "Discriminate",
    "Distill",
    "InputError",
    "LoccWarning",
    "Network",
    "NoShotAcceptedError",
    "Protocol",
    "Result",
    "Score",
    "SimulateChannel",
    "Strategy",
    "Study",
    "Swap",
    "Task",
    "TooLargeError",
    "accept",
    "bound",
    "branches",
    "coin",
    "compile",
    "confirm",
    "distribute",
    "draw",
    "error_budget",
    "evaluate",
    "export",
    "fine_tune",
    "free_angles",
    "frontier",
    "load_run",
    "protocols",
    "relay",
    "run",
    "solve",
    "stage",
    "switch",
    "track",
    "train",
]
