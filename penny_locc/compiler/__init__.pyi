from .arrangement import Arrangement, arrange
from .circuit import Circuit, compile_protocol
from .forwarding import MessageRouter

__all__ = ["Arrangement", "Circuit", "MessageRouter", "arrange", "compile_protocol"]
