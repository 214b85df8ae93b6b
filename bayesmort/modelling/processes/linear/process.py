"""A process that is some ARIMA(p, d, q): its priors and its point estimate."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import FRACTION, POSITIVE, SIGNED, Slot
from bayesmort.modelling.processes.base import Curve, Dynamics, Figures, FittedCurve, Process, Setting, TimeFactor
from bayesmort.modelling.processes.linear.dynamics import ArimaDynamics
from bayesmort.modelling.processes.linear.index import FittedIndex, first_order


@dataclass(frozen=True)
class Linear(Process):
    keys: ClassVar = {"correlate": [("factors", "series", "sexes")], "share": [str], "innovations": str}

    @abstractmethod
    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        """(p, d, q)"""

    def mean(self, time: TimeFactor, bayesian: bool = True) -> str | None:
        """The suffix of the increments' mean, if they have one."""
        return "drift" if self.integrates(time, bayesian) and time.removed_degree(bayesian) < 1 else None

    def integrates(self, time: TimeFactor, bayesian: bool) -> bool:
        return self.orders(time, bayesian)[1] == 1

    def describe(self, time: TimeFactor) -> str:
        orders = self.orders(time)
        name = {(0, 1, 0): "random walk with drift", (1, 0, 0): "AR(1)"}.get(orders, "ARIMA({},{},{})".format(*orders))
        name = name.removesuffix("" if self.mean(time) else " with drift") + self._tails(time)
        return name + (f", correlated across {' and '.join(time.correlate)}" if time.correlate else "")

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        name, (p, d, q), mean = time.name, self.orders(time), self.mean(time)
        for suffix in [mean, *["outside_drift"] * (windowed and d)] if mean else ():
            yield Slot(f"{name}_{suffix}", prior("Normal", mu=0, sigma=0.05 if d else 0.5), in_units=True)
        spread = 1.5 if time.observed else 1
        yield Slot(f"{name}_sigma", prior("LogNormal", mu=math.log(0.015), sigma=spread), POSITIVE, in_units=True)
        signed = prior("TruncatedNormal", mu=0, sigma=0.5, lower=-1, upper=1)
        if p:
            yield Slot(f"{name}_rho", signed if d else prior("Beta", alpha=2, beta=2), SIGNED)
        if q:
            yield Slot(f"{name}_theta", signed, SIGNED)
        if partnered:
            yield Slot(f"{name}_corr", prior("LKJ", eta=4), only="LKJ")
        if "series" in time.correlate:
            yield Slot(f"{name}_series_corr", prior("LKJ", eta=2), only="LKJ")
            yield Slot(f"{name}_common_corr", prior("Beta", alpha=2, beta=2), FRACTION)
        elif "sexes" in time.correlate:
            yield Slot(f"{name}_sex_corr", prior("Beta", alpha=4, beta=2), FRACTION)

    def dynamics(self, setting: Setting) -> Dynamics:
        return ArimaDynamics(setting, self.orders(setting.time), self.mean(setting.time))

    def estimate(self, curve: Curve) -> tuple[FittedCurve, Figures]:
        index, p, q = self._fitted(FittedIndex(curve.path, curve.known, *self._trend(curve)), curve)
        mean = self.mean(curve.time, bayesian=False)
        figures: Figures = ({mean: index.coefficients[0]} if mean else {}) | {"sigma": index.sigma}
        figures |= ({"rho": index.partials[:p]} if p else {}) | ({"theta": index.theta} if q else {})
        # Each series' own figures would pass for the shared parameters of those names.
        return index, {} if curve.time.share else figures

    def _tails(self, time: TimeFactor, which: str = "") -> str:
        return "" if time.freedom is None else f", with Student-t({time.freedom:g}) {which}innovations"

    def _fitted(self, index: FittedIndex, curve: Curve) -> tuple[FittedIndex, int, int]:
        """With its autocorrelations, and the p and q to report."""
        p = self.orders(curve.time, bayesian=False)[0]
        return first_order(index) if p else index, p, 0

    def _trend(self, curve: Curve) -> tuple[bool, np.ndarray]:
        """Whether it is integrated, and the columns of its mean."""
        known, mean = curve.known, self.mean(curve.time, bayesian=False)
        steps, integrated = np.arange(len(known), dtype=float), self.integrates(curve.time, bayesian=False)
        if not (mean and integrated):
            return integrated, np.ones((len(known), int(bool(mean))))
        if curve.window is None:
            return True, steps[:, None]
        inside = np.append(0.0, np.cumsum(curve.window))
        if np.ptp(inside[known]) == 0:
            raise BayesmortError(
                f"The trend window holds too few years in which {curve.label} can be estimated. Widen it."
            )
        # The other years have a drift of their own, so that a change of trend is not taken for volatility.
        return True, np.column_stack([inside, steps - inside]) if np.ptp((steps - inside)[known]) else steps[:, None]
