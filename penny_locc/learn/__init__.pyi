from .search import Search, check_size, read_strategies

__all__ = ["Search", "check_size", "read_strategies"]
