"""Devices, simulated or paid for: what they can do, and sending circuits to them."""

import lazy_loader

# A vendor's library is optional, so its module is loaded only when its device is used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
