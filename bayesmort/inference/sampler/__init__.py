"""Mode, whitening, NUTS, the Laplace approximation and diagnostics, for any block-structured density."""
