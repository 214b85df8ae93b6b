"""Non-centred coordinates for a trend over splines in age, whose process supplies its spectrum.

Its steps are nearly independent, under any hyperparameters, from frequency to frequency within each channel. Most
frequencies are too high for the data to show, so their spread follows several hyperparameters in a way that no linear
stretch matches. Each coefficient is therefore divided by a rough posterior spread, in closed form.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from bayesmort.backends.arrays import NUMPY, Array, Arrays, Operand
from bayesmort.modelling.parameters.variables import Values, Variable
from bayesmort.modelling.processes.spectrum import Spectrum, sines
from bayesmort.modelling.structure.joint import Joint

# However many the deaths, other terms and extra noise blur a cell's log rate by about this much.
_NOISE_FLOOR = 0.01


@runtime_checkable
class SpectralProcess(Protocol):
    # The key of the sines' coefficients by spline, which spare the density a way back from the path.
    sine_coefficients: str

    def spectrum(self, xp: Arrays, values: Values) -> Spectrum: ...
    def channel_shapes(self, values: Values, splines: np.ndarray) -> np.ndarray: ...
    def fitted_mean(self, values: Values) -> Operand: ...
    def log_scales(self, values: Values) -> Array: ...
    def turned_by_age(self, x: Array, *, back: bool = False) -> Array: ...
    def turned_by_sex(self, xp: Arrays, x: Array, *, back: bool = False) -> Array: ...


class NonCentredTrend:
    def __init__(
        self, process: SpectralProcess, raw: Variable, deaths: np.ndarray, splines: np.ndarray, start: Values
    ) -> None:
        self._name, self._process, steps = raw.name, process, deaths.shape[-1] - 1
        # 1 where the path's first value is sampled too.
        self._first = raw.shape[-1] - steps
        self._sines = sines(steps)
        self._paths, self._sums = np.cumsum(self._sines, axis=1), np.triu(np.ones((steps, steps)))

        shared = tuple(axis for axis in (0, 1) if raw.shape[axis] == 1)
        cells = (deaths / (1 + _NOISE_FLOOR**2 * deaths)).sum(axis=shared, keepdims=True).mean(axis=(1, 3))
        by_age = self._process.channel_shapes(start, splines)
        over_age = (by_age * cells[:, None, :]) @ by_age.T
        over_time = np.cumsum(np.pad(self._sines, ((0, 0), (1, 0))), axis=1).var(axis=1) * (steps + 1)
        prior = 1 / process.spectrum(NUMPY, start).variances.swapaxes(-1, -2)
        precision = over_age[:, None, None] * over_time[:, None, None] + prior[..., None] * np.eye(len(splines))
        posterior = 1 / np.einsum("...kk->...k", np.linalg.inv(precision))
        self._information = np.maximum(posterior - prior, 0).swapaxes(-1, -2)
        self._overlaps = process.turned_by_age(np.eye(len(splines))) ** 2
        self._neighbours = np.eye(len(splines), k=1) + np.eye(len(splines), k=-1)
        self._start_scales = self._process.log_scales(start)

    def to_path(self, xp: Arrays, values: Values) -> Array:
        """Replace the coordinates in `values` by the raw path; returns the log-Jacobian up to a constant."""
        coordinates, (log_spreads, log_scales) = values[self._name], self._log_sizes(xp, values)
        by_spline = self._process.turned_by_age(coordinates[..., self._first :] * xp.exp(log_spreads), back=True)
        coefficients = self._process.turned_by_sex(xp, by_spline * xp.exp(log_scales), back=True)
        values[self._process.sine_coefficients] = coefficients
        path, mean = coefficients @ self._paths, self._process.fitted_mean(values)
        if not isinstance(mean, float):
            path = path + mean @ (self._sums if mean.shape[-1] > 1 else self._sums.sum(axis=0, keepdims=True))
        values[self._name] = xp.concatenate([np.zeros(1), path]) + coordinates[..., :1] if self._first else path
        return xp.total(log_spreads) + xp.total(log_scales)

    def of_path(self, values: Values) -> np.ndarray:
        steps, (log_spreads, log_scales) = np.diff(values[self._name], prepend=0), self._log_sizes(NUMPY, values)
        by_spline = (steps[..., self._first :] - self._process.fitted_mean(values)) @ self._sines.T
        untilted = self._process.turned_by_sex(NUMPY, by_spline) / np.exp(log_scales)
        coordinates = self._process.turned_by_age(untilted) / np.exp(log_spreads)
        return np.concatenate([steps[..., : self._first], coordinates], axis=-1)

    def _log_sizes(self, xp: Arrays, values: Values) -> tuple[Array, Array]:
        """Of each coefficient: by channel, and then by spline.

        A tilt spills each channel into its neighbours. A coefficient follows it as far as the prior governs those that
        would receive most, and each channel's spread makes up the rest.
        """
        variances = self._process.spectrum(xp, values).variances
        tilt = self._process.log_scales(values) - self._start_scales
        if isinstance(tilt, np.ndarray) and not tilt.any():
            return -0.5 * xp.log(1 / variances + self._information), self._start_scales
        by_channel = self._overlaps @ tilt
        variances = variances * xp.exp(2 * by_channel)
        precisions, spilt = 1 / variances + self._information, self._neighbours @ variances
        over_channels = np.ones((1, len(self._neighbours)))
        followed = (over_channels @ (spilt / variances)) / (over_channels @ (spilt * precisions))
        return -0.5 * xp.log(precisions) - followed * by_channel, self._start_scales + followed * tilt


def non_centred_trends(joint: Joint, start: Values) -> dict[str, NonCentredTrend]:
    """By the name of the raw path."""
    structure = joint.structure
    return {
        path.raw.name: NonCentredTrend(path.process, path.raw, structure.grid.deaths, structure.shapes[term], start)
        for term, path in structure.paths.items()
        if isinstance(path.process, SpectralProcess) and term in structure.shapes
        if any(variable.hyper for variable in path.variables)
    }
