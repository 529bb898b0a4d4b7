from .canvas import image_bytes, image_html
from .network_picture import network_figure
from .network_text import describe_network
from .notebook import circuit_png, circuit_text, network_html, plan_html, plan_png, protocol_html
from .plan_picture import plan_canvas
from .plan_text import plan_lines
from .protocol_picture import protocol_figure
from .protocol_text import draw_text

__all__ = [
    "circuit_png",
    "circuit_text",
    "describe_network",
    "draw_text",
    "image_bytes",
    "image_html",
    "network_figure",
    "network_html",
    "plan_canvas",
    "plan_html",
    "plan_lines",
    "plan_png",
    "protocol_figure",
    "protocol_html",
]
