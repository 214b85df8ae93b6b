"""The two factors of a term: over age, and over time."""
