"""A scheme's mortality as its nation's, times a ratio that has a posterior of its own."""
