"""Saved fits; finding tables in files, and what their labels and numbers mean. `data/` builds panels from those."""
