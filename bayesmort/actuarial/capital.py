"""Capital for longevity risk, over the run-off and over one year, and where the risk comes from."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import _progress
from bayesmort._errors import BayesmortError, BayesmortWarning, true_or_false, warn, whole_number
from bayesmort.actuarial.chance import Chance
from bayesmort.actuarial.next_year import summaries
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.stresses import standard_stresses
from bayesmort.demography.arguments import number_between, one_of
from bayesmort.demography.capital import mean_error, quantile_error, revisions
from bayesmort.forecast.projection import Projection, Variation

VIEWS = ("run_off", "one_year")
SOURCES = ("trend", "parameters", "basis", "lifetimes")

_FEWEST_DRAWS_BEYOND = 5
# Each posterior draw is given further futures, until there are about this many in all.
_FUTURES, _MOST_FUTURES_EACH = 20_000, 20
_MOST_ONE_YEAR_ERROR = 0.1


class Risk:
    """A scheme's uncertain value. Each part is worked out when it is first needed."""

    def __init__(self, scheme: Scheme, lifetimes: bool, seed: int | None) -> None:
        self.scheme, self._projection = scheme.warn_if_independent("portfolio"), scheme.basis.projection
        self.lifetimes = true_or_false("lifetimes", lifetimes)
        self._seed = self._projection.seed if seed is None else whole_number("seed", seed, 0)

    def values(self, view: str) -> xr.DataArray:
        """The draws of `Forecast.portfolio`."""
        if one_of("view", view, VIEWS) == "one_year" and self.scheme.basis.kind != "cohort":
            raise BayesmortError("The one-year view revises future rates, which kind='period' ignores. Leave kind out.")
        values = self._expected + self._run_off_chance if view == "run_off" else self._one_year[0][..., 0]
        risks = {"run_off": "future mortality", "one_year": "the best estimate after one more year of deaths"}[view]
        spread = risks + (", with chance in lifetimes" if self.lifetimes else " alone")
        return self.scheme.labelled(values, "portfolio").assign_attrs(spread=spread)

    def capital(self, view: str | None, level: float, stress: float) -> pd.Series:
        """The figures of `Forecast.capital`."""
        level, stress = number_between("level", level, 0.5, 1, "0.995"), number_between("stress", stress, 0, 1, "0.2")
        chosen = "run_off" if view is None else one_of("view", view, VIEWS)
        if "population" in self.scheme.fitted_apart():
            raise BayesmortError(
                f"{self._projection.name} fitted the populations apart, so capital over several of them would be too "
                "small. Give the model correlate=['series'], or fit a joint one such as 'frontier'."
            )
        best, rises = self._expected.mean(), standard_stresses(self.scheme, stress)
        stressed = self._expected + rises["longevity"]
        views = {"run_off": self._run_off_capital(level)}
        if view is not None:
            views["one_year"] = self._one_year_capital(level)
        capital, error = views[chosen]
        figures = {
            "best_estimate": best,
            "quantile": best + capital,
            "capital": capital,
            "monte_carlo_error": error,
            "capital_share": capital / best if best else np.nan,
            "stressed_value": stressed.mean(),
            "stress_capital": stressed.mean() - best,
            "stress_share": stressed.mean() / best - 1 if best else np.nan,
            "mortality_stress_capital": rises["mortality"].mean(),
            "catastrophe_stress_capital": rises["catastrophe"].mean(),
        }
        if view is not None or self.lifetimes:
            figures["stress_error"] = mean_error(stressed - self._expected)
            figures["best_estimate_error"] = mean_error(self._expected)
            for one, both in views.items():
                figures[f"{one}_capital"], figures[f"{one}_error"] = both
            figures |= self._split()
        name = f"{100 * level:g}% {chosen.replace('_', '-')}, {100 * stress:g}% stress, on {self.scheme.basis.date}"
        result = pd.Series(figures, name=name)
        result.attrs.update(self.scheme.assumptions())
        return result

    @cached_property
    def _expected(self) -> np.ndarray:
        return self.scheme.values()

    @cached_property
    def _run_off_chance(self) -> np.ndarray:
        return self._chance.run_off(self._rng("run-off")) if self.lifetimes else np.zeros(())

    @cached_property
    def _chance(self) -> Chance:
        return Chance(self.scheme)

    @cached_property
    def _futures(self) -> tuple[list[Projection], np.ndarray]:
        """The projection and others with the same posterior draws, and the values (chain, draw, future) under them."""
        return self._with_futures(int(np.clip(np.ceil(_FUTURES / self._expected.size), 2, _MOST_FUTURES_EACH)))

    def _with_futures(self, count: int) -> tuple[list[Projection], np.ndarray]:
        futures, values = [self._projection], [self._expected]
        seeds = self._rng("futures").integers(2**32, size=count - 1).tolist()
        for seed in _progress.if_slow("Futures", " sets", seeds):
            other = self._projection.varied(Variation(future_seed=seed))
            if other is self._projection or np.array_equal(own := self.scheme.values(projection=other), values[0]):
                break
            # A fresh copy, which holds none of the long futures that the valuation drew.
            futures.append(self._projection.varied(Variation(future_seed=seed)))
            values.append(own)
        return futures, np.stack(values, axis=-1)

    @cached_property
    def _one_year(self) -> tuple[np.ndarray, float]:
        """The values (chain, draw, future) after a year, and the error of the revisions' spread, as a share of all."""
        futures, values = self._futures
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            signal, observed = summaries(futures, self._rng("deaths"))
        moves, error = revisions(values.reshape(-1, len(futures)), signal, observed)
        if not error <= _MOST_ONE_YEAR_ERROR:
            warn(
                f"{values.size:,} futures are too few to tell how far one year's deaths move the best estimate, so the "
                "one-year figures are rough. Raise fit's draws= or forecast's paths=."
            )
        if self.lifetimes:
            revised, moves = moves, moves + self._chance.one_year(moves.size, self._rng("year")).reshape(moves.shape)
            error *= revised.var() / moves.var() if moves.any() else 0
        return self._expected.mean() + moves.reshape(values.shape), error

    def _run_off_capital(self, level: float) -> tuple[float, float]:
        """Too few draws would understate the quantile, so each is then given further futures."""
        values, needed = self._expected + self._run_off_chance, round(_FEWEST_DRAWS_BEYOND / (1 - level))
        if values.size < needed and np.ptp(values):
            count = -(-needed // values.size)
            futures = self._with_futures(count)[1] if count <= _MOST_FUTURES_EACH else self._expected[..., None]
            if futures.size < needed:
                warn(
                    f"{values.size:,} draws are too few for a {100 * level:g}% quantile, so none is given. Use "
                    f"draws={-(-needed // len(values))} in the fit, or paths={needed} in a point fit's forecast, or "
                    "lower level=."
                )
                return np.nan, np.nan
            if self.lifetimes:
                rng = self._rng("run-off")
                futures = futures + np.stack([self._chance.run_off(rng) for _ in range(count)], axis=-1)
            # About their own mean, whose chance is not risk. A draw's futures stay side by side.
            values = (futures - futures.mean() + self._expected.mean()).reshape(len(futures), -1)
        return float(np.quantile(values, level) - self._expected.mean()), quantile_error(values, level)

    def _one_year_capital(self, level: float) -> tuple[float, float]:
        values, error = self._one_year
        capital = float(np.quantile(values, level) - self._expected.mean())
        # A draw's futures stay side by side, so that what they share shows as autocorrelation.
        return capital, float(np.hypot(quantile_error(values.reshape(len(values), -1), level), capital * error))

    def _split(self) -> dict[str, float]:
        """The run-off's standard deviation, and the share of its variance that comes from each source."""
        values, basis = self._futures[1], 0.0
        if len(self._projection.observed_lives()) > 1:
            without = self.scheme.values(projection=self._projection.varied(Variation(basis_risk=False)))
            basis = (self._expected - without).var()
        national = max(values.var() - basis, 0)
        # Draws that come with one future each cannot show which part of their spread is the parameters'.
        trend = min(values.var(axis=-1, ddof=1).mean(), national) if values.shape[-1] > 1 else national
        parts = np.array([trend, national - trend, basis, self._run_off_chance.var()])
        shares = parts / parts.sum() if parts.sum() else np.full(parts.size, np.nan)
        if values.shape[-1] == 1:
            shares[1] = np.nan
        named = {f"variance_share_{source}": share for source, share in zip(SOURCES, shares, strict=True)}
        return {"standard_deviation": float(np.sqrt(parts.sum())), **named}

    def _rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, *purpose.encode()])
