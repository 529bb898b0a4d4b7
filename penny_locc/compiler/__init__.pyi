from .circuit import compile_protocol
from .forwarding import MessageRouter

__all__ = ["MessageRouter", "compile_protocol"]
