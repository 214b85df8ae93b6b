"""Processes over time: a file for each, with its keys, priors, density, continuation and point estimate."""
