"""Files as people save them: encodings, YAML, fields, limits and messages."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
