"""A file for each kind of term in the predictor."""
