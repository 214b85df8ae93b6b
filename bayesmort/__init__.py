"""Bayesian mortality forecasts for one population or many."""

import lazy_loader

__version__ = "0.3.0"

# Each name that the stub imports is loaded on first use, so that importing the package and `--help` stay quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
