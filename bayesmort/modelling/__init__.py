"""What a model is: its spec, terms, processes, families and priors, and those laid over data."""
