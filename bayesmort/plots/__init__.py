"""Matplotlib figures from labelled arrays. The stub's names load on first use, so a fit needs no Matplotlib."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
