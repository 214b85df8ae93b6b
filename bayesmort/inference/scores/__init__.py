"""Scores of predictions: LOO in blocks, CRPS and the point measures."""
