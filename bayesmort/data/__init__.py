"""The labelled panel of deaths and exposures, its readers and the built-in data."""
