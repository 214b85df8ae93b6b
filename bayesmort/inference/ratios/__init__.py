"""The layer of ratios: predictor = given draws + Gaussian terms. What is given learns nothing from the layer."""
