"""Causes of death: their shares of any forecast of all causes."""
