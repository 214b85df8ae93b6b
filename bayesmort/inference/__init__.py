"""From a structure to estimates: point estimates, the mode, the Laplace approximation and NUTS."""
