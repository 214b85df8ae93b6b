"""Likelihoods: a file for each, with all that depends on it."""
