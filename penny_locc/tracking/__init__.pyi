from .artifacts import numbers, protocol_file, result_content
from .location import Location
from .mlflow_store import Store
from .tracker import load_run

__all__ = ["Location", "Store", "load_run", "numbers", "protocol_file", "result_content"]
