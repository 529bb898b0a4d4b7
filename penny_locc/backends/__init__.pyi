from .jobs.targets import LOCAL

__all__ = ["LOCAL"]
