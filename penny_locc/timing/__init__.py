"""A protocol run in time, until it delivers: exactly, by sampling, and event by event. See docs/time.md."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
