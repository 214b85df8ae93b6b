"""Changes of variables that make a mortality posterior easy to sample."""
