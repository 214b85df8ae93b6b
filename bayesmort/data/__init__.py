"""The labelled panel of deaths and exposures, its readers and the built-in data."""

import lazy_loader

# `bm.datasets` is looked up here.
__getattr__, *_ = lazy_loader.attach(__name__, submodules=["datasets"])
