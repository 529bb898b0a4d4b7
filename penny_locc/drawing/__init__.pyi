from .network_picture import network_figure
from .network_text import describe_network
from .protocol_picture import protocol_figure
from .protocol_text import draw_text

__all__ = ["describe_network", "draw_text", "network_figure", "protocol_figure"]
