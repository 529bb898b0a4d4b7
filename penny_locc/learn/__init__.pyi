from .search import Search, check_size

__all__ = ["Search", "check_size"]
