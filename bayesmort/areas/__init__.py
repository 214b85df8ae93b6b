"""Small areas: a model of their nation, and the share of its deaths that falls to each."""
