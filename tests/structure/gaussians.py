"""What the tests of processes share."""

import numpy as np


def scalars(**values):
    return {name: np.reshape(np.array(value, float), (1, 1, 1, -1)) for name, value in values.items()}


def moments(function, shape):
    """The exact mean and covariance of a linear function of standard normal noise."""
    mean = function(np.zeros(shape)).ravel()
    slopes = np.array([function(unit.reshape(shape)).ravel() - mean for unit in np.eye(np.prod(shape))])
    return mean, slopes.T @ slopes
