"""Matplotlib figures from labelled arrays. Each name in the stub loads on first use, so that a fit needs no Matplotlib."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
