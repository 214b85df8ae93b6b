"""Fits and forecasts, with their saving and export."""
