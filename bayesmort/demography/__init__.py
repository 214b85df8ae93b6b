"""Pure functions on labelled rates: life tables, Kannisto closure, annuities, improvement."""
