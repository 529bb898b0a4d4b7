from .targets import LOCAL

__all__ = ["LOCAL"]
