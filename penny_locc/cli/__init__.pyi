from . import commands, signals, terminal, ui
from .application import app, main

__all__ = ["app", "commands", "main", "signals", "terminal", "ui"]
