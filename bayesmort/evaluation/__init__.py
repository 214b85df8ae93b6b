"""Comparing models: LOO rankings, backtests and stacking."""
