from .documents import read_scalar_or_list
from .messages import as_text

__all__ = ["as_text", "read_scalar_or_list"]
