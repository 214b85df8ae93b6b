"""Named quantities of a model, and their priors."""
