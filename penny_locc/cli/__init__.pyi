from . import commands
from .application import app, main

__all__ = ["app", "commands", "main"]
