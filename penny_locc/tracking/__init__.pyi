from .artifacts import as_markdown, circuit_files, circuit_text, figures, protocol_file
from .mlflow_store import Store
from .recorder import Location
from .tracker import PROTOCOL_FILE, Tracker, answer, load_run, question, sweep_question

__all__ = [
    "PROTOCOL_FILE",
    "Location",
    "Store",
    "Tracker",
    "answer",
    "as_markdown",
    "circuit_files",
    "circuit_text",
    "figures",
    "load_run",
    "protocol_file",
    "question",
    "sweep_question",
]
