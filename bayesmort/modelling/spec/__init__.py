"""Model files, parsed and checked into frozen dataclasses, and their catalogue."""
