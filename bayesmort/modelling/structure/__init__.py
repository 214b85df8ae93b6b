"""A spec joined with data: terms, processes, likelihoods, constraints and the PyMC model."""
