"""A fitted model."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._errors import BayesmortError, true_or_false, warn, warn_unused, whole_number
from bayesmort._forms import form_of
from bayesmort._registry import UnregisteredError
from bayesmort.api import arviz_priors, failures, fit_plots, fit_scores
from bayesmort.api.arviz_groups import cell_groups
from bayesmort.api.book import Book, fit_book
from bayesmort.api.causes import Causes
from bayesmort.api.clusters import Clusters
from bayesmort.api.estimates import estimate_sections
from bayesmort.api.forecast import Forecast
from bayesmort.api.result import Labels, Result, projection_of
from bayesmort.api.statistics import Statistics, statistics
from bayesmort.api.total import Total
from bayesmort.api.updating import updated
from bayesmort.data.panel import MortalityData, checked_data, require_exposure
from bayesmort.demography.arguments import one_of
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.blocks import computed
from bayesmort.forecast.continuation import Choices
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.exposure import Exposure
from bayesmort.forecast.lazy_rates import lazy_rates
from bayesmort.forecast.long_term import LongTerm
from bayesmort.forecast.projection import MAX_HORIZON, Projection
from bayesmort.forecast.record import Record
from bayesmort.forecast.schedules import chosen_series
from bayesmort.forecast.total import Totalled
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.io import saved
from bayesmort.modelling.families.noise import Noise
from bayesmort.modelling.grid import Grid
from bayesmort.modelling.spec.parsing import parse
from bayesmort.modelling.structure.future import stream
from bayesmort.report import display

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData
    from matplotlib.figure import Figure


class Fit(Result, Clusters, display.Displayed):
    """A model fitted to data, from `Model.fit` or `bm.load`. A point fit has one chain and one draw."""

    def __init__(self, estimate: Estimate, _forced: bool = False) -> None:
        estimate, self._forced = failures.judged(estimate), _forced
        self._estimate, self._structure, self._record = estimate, estimate.structure, estimate.record
        self._form = form_of(estimate.structure.spec)
        self._scores: dict[str, ELPDData] = {}

    @property
    def name(self) -> str:
        """The model's name."""
        return self._structure.spec.name

    @property
    def method(self) -> str:
        """How it was estimated."""
        return self._record.method

    @property
    def likelihood(self) -> str:
        """ "poisson", "binomial" or "negative_binomial"."""
        return self._structure.spec.likelihood

    @property
    def seed(self) -> int:
        """The seed that gives these draws again, also where none was given."""
        return self._record.seed

    @property
    def data(self) -> MortalityData:
        """The data as fitted: gaps between years, and excluded years, are masked."""
        return self._estimate.data

    @property
    def priors(self) -> dict[str, str]:
        """Each prior in force, by parameter; empty for a point fit."""
        return dict(self._record.priors)

    @property
    def idata(self) -> xr.DataTree:
        """The groups `posterior`, `sample_stats`, `data` and any `departures` or `areas`, for ArviZ and PyMC."""
        groups = {"posterior": self._estimate.posterior, "sample_stats": self._estimate.sample_stats}
        tree = xr.DataTree.from_dict(groups | self._estimate.later_stages | {"data": self.data.to_dataset()})
        tree.attrs = {"spec": self._structure.spec.document, "record": self._record.to_json()}
        return tree

    @property
    def parameters(self) -> xr.Dataset:
        """The draws of the constrained parameters: the posterior without the sampler's own variables."""
        return self._estimate.parameters

    @property
    def rates(self) -> xr.DataArray:
        """Central death rates (chain, draw, population, sex, age, year) in the fitted years; lazy until loaded.

        They hold any departures. `loo`, `residuals` and `statistics` judge the structure alone.
        """
        if self._estimate.later_stages:
            return self._projection.fitted_rates()
        grid = self._structure.grid
        return lazy_rates(self._estimate.fitted, grid, grid.years, *self._estimate.sizes)

    def diagnostics(self) -> Diagnostics:
        """Whether the fit can be trusted: `.ok`, `.max_rhat`, `.min_ess` and more. It prints as advice."""
        return self._record.diagnostics

    def statistics(self) -> Statistics:
        """Deviance, loglik, n_parameters, n_cells, aic and bic, by key; for a Bayesian fit, at the mean rates.

        The binomial's are the conventional ones, so AIC and BIC do not compare it with the count likelihoods.
        """
        self.data.require_counts("statistics()", "Use fit.loo(), which scores their bounds.")
        return statistics(self._estimate, self._form.statistics_caveat)

    def residuals(self) -> xr.DataArray:
        """Deviance residuals (population, sex, age, year) about the mean fitted rates; NaN where masked.

        That of a suppressed count is its expected value, given the bounds.
        """
        return fit_scores.residuals(self.data, self._estimate.typical_noise, self._estimate.mean_rates)

    def forecast(
        self,
        horizon: int | None = None,
        seed: int | None = None,
        jump_off: str = "fitted",
        covariates: Mapping[str, Any] | None = None,
        *,
        paths: int = 1000,
        targets: object = None,
        closure: Kannisto | None = None,
        long_term_rate: float | Mapping[str, float] | None = None,
        convergence_years: int | None = None,
        force: bool = False,
    ) -> Forecast:
        """Carry every draw forward, with no refit.

        Parameters
        ----------
        horizon : int
            Years ahead; by default the horizon given to `Model.fit`. A longer one begins with a shorter one's draws.
        seed : int, optional
            By default the fit's.
        jump_off : {"fitted", "observed"}
            Start from the fitted rates, or from the last observed ones that were not in a shock or excluded year.
        covariates : dict or DataFrame, optional
            Scenario paths in place of the model's own forecast, as ``{"gdp": frame}`` with the columns population,
            year and gdp.
        paths : int
            For a point fit, the number of paths simulated from its fitted time series.
        targets : float, Series, DataArray, Fit, Forecast or MortalityData, optional
            For `linear_link`, the period life expectancies at the first age that the forecast must have, in place of
            Lee-Carter's. A Series is by year; a DataArray has any of the dims chain, draw, population, sex and year.
        closure : Kannisto, optional
            For `linear_link`, the closure under which the targets are met; by default that of `life_table`.
        long_term_rate : float or dict, optional
            Your view of the yearly improvement in the long run, such as 0.015, or one for each sex. The mean
            improvement at each age moves smoothly to it from its present value. It tapers to zero between ages 85 and
            110. The fan keeps its width.
        convergence_years : int, optional
            The years that it takes to reach `long_term_rate`; by default 20.
        force : bool
            Use a fit that has failed badly (see `diagnostics().failures`). The forecast then carries the reasons.
        """
        horizon = self._record.settings.get("horizon") or None if horizon is None else horizon
        if horizon is None:
            raise BayesmortError("Say how many years to forecast, as in fit.forecast(30).")
        self._estimate.added.future(whole_number("horizon", horizon, 1, MAX_HORIZON))
        if long_term_rate is None and convergence_years is not None:
            raise BayesmortError("convergence_years is the time to reach a long-term rate. Give long_term_rate too.")
        if long_term_rate is not None and targets is not None:
            raise BayesmortError(
                "A long-term rate would move the rates off their targets. Give it to the forecast that makes the "
                "targets, or leave one of the two out."
            )
        if self._estimate.is_bayesian and paths != Choices.paths:
            warn_unused("paths", "a Bayesian fit has one path for each of its draws. Set draws= in Model.fit")
        self._require_sound(force)
        # A fit answers for its targets as its forecast would, and so refuses if it has failed.
        targets = targets.forecast(1) if isinstance(targets, Fit) else targets
        targets = projection_of(targets) if isinstance(targets, Result) else targets
        own = self._form.project(self._estimate, Choices(seed, jump_off, covariates, paths, targets, closure))
        return Forecast(own if long_term_rate is None else LongTerm(own, long_term_rate, convergence_years), horizon)

    def total(
        self, by: str | None = None, exposure: Exposure | None = None, *, sexes: bool = False, force: bool = False
    ) -> Total:
        """Populations or sexes taken together, with `rates`, life tables and a `forecast`.

        The arguments are `Forecast.total`'s. The weights are by default each year's observed exposures.
        """
        fit = self._sound(force)
        last = exposure.exposure if isinstance(exposure, MortalityData) else exposure
        last = last.sortby("year").isel(year=-1) if isinstance(last, xr.DataArray) and "year" in last.dims else last
        return Total(
            Totalled(self._projection, self.rates, by, exposure, sexes),
            lambda *ahead, **options: fit.forecast(*ahead, **options).total(by, last, sexes=sexes),
        )

    def update(self, data: MortalityData, *, progressbar: bool = True, cores: int | None = None) -> "Fit":
        """The same model, method, draws and seed, on data that reach further or were revised. This fit stays as it is.

        The fit's populations, sexes and ages are taken from `data`, from its first year on. The search for the mode
        starts where this fit's ended, and NUTS keeps most of its tuning. `progressbar` and `cores` are as for
        `Model.fit`.
        """
        return updated(self._estimate, checked_data(data), progressbar, cores)

    def by_cause(
        self, seed: int | None = None, *, coding_changes: int | Iterable[int] = (), force: bool = False
    ) -> Causes:
        """Fit the shares of the data's causes of death. This fit stays as it is, and they sum to it in every draw.

        Parameters
        ----------
        seed : int, optional
            By default the fit's.
        coding_changes : int or list of int
            The first year of each new coding of causes, such as 1999. A cause's level may step there.
        force : bool
            Use a fit that has failed badly.
        """
        fit = self._sound(force)
        return Causes(fit, fit.forecast, self.seed if seed is None else whole_number("seed", seed, 0), coding_changes)

    def book(
        self,
        experience: object,
        seed: int | None = None,
        *,
        population: str | Mapping[str, str] | None = None,
        priors: Mapping[str, float] | None = None,
        every_year: bool = False,
        force: bool = False,
    ) -> Book:
        """Fit a scheme's ratio to these rates, by age and in time. This fit stays as it is.

        Parameters
        ----------
        experience : MortalityData, or anything that `bm.read` takes
            The scheme's deaths and central exposures. Its populations, such as pension bands, and its sexes share
            strength. Ages and years for which this fit has no rates are left out, with a warning.
        seed : int, optional
            By default the fit's.
        population : str or dict, optional
            Where this fit has several populations, the scheme's nation, or that of each of its populations.
        priors : dict, optional
            Prior means of the scales in `Book.priors`, such as ``{"time": 0.02}``. Zero leaves a term out.
        every_year : bool
            Keep the years that are otherwise left out: a pandemic's that this fit has not seen, those that it
            excludes, and a late one that is far from those before it.
        force : bool
            Use a fit that has failed badly, here and in the book's forecasts.
        """
        return fit_book(self._sound(force), experience, seed, population, priors, every_year)

    def schedule(self, target: float | xr.DataArray, *, force: bool = False) -> xr.DataArray:
        """For `linear_link`, the central death rates that have this life expectancy at the first age.

        The target is a number, or a DataArray by population and sex. The result is (chain, draw, population, sex, age),
        closed to the end of life.
        """
        self._require_sound(force, ahead=False)
        return self._form.schedule(self._estimate, target)

    def simulate(self, seed: int | None = None) -> MortalityData:
        """New deaths on the same exposures, from one draw chosen at random. The seed is by default the fit's."""
        require_exposure(self.data, "simulate")
        rng = stream(self.seed if seed is None else whole_number("seed", seed, 0), "simulate")
        chain, draw = divmod(int(rng.integers(np.prod(self._estimate.sizes))), self._estimate.sizes[1])
        exposure, rates = self.data.exposure, computed(self.rates.isel(chain=[chain], draw=[draw]))
        deaths = Noise.of(self._projection.noise(), rates).draw(rng, exposure.values, rates.values)[0, 0]
        return self.data.with_counts(exposure.copy(data=deaths), exposure)

    def loo(self, leave: str = "cell") -> "ELPDData":
        """The log score of cells that are left out. Higher is better, and likelihoods compare with each other.

        Parameters
        ----------
        leave : {"cell", "year", "cohort", "future"}
            A cell at a time, by Pareto-smoothed importance sampling; or a year or a cohort at a time, by the
            posterior's curvature. These see later years, and so measure fit. `"future"` measures forecasting skill:
            it refits up to three earlier years, and scores the forecasts from them.

        Returns
        -------
        arviz.ELPDData
            With `elpd_i` over the dim `cell`, which carries population, sex, age and year, and by cell `pareto_k`.
            Each cell counts once, also when the data were balanced; by cell the result is then only approximate.
        """
        # It loads ArviZ, which a fit does without.
        from bayesmort.api import cross_validation as cv

        if one_of("group to leave out, leave=", leave, fit_scores.QUESTIONS) != "future":
            fit_scores.require_posterior(self._estimate, "LOO" if leave == "cell" else f"leave={leave!r}")
        if leave not in self._scores:
            self._scores[leave] = (
                cv.by_cell(self._of_structure, self.idata["posterior"].to_dataset())
                if leave == "cell"
                else cv.by_future(self._estimate, cv.origins_of(self.data))
                if leave == "future"
                else cv.by_group(self._estimate, leave)
            )
        result = self._scores[leave]
        if leave == "cell" and result.warning:
            warn(f"LOO of {self.name}: {cv.pareto_finding(result)} {cv.pareto_advice([self])}")
        for note in getattr(result, "notes", ()):
            warn(f"{self.name}: {note}")
        return result

    def to_arviz(
        self,
        max_gigabytes: float = 2.0,
        *,
        posterior_predictive: bool = False,
        log_prior: bool = False,
        prior: bool = False,
        seed: int | None = None,
    ) -> xr.DataTree:
        """`idata` with a `log_likelihood` group, for `az.loo` and the like, and with any further groups asked for.

        The group holds `deaths` with the dims (chain, draw, cell), over the unmasked cells, unweighted and normalised
        as in `loo`. An `observed_data` group holds the counts of the same cells, and `constant_data` their exposures.

        Parameters
        ----------
        max_gigabytes : float
            Refuse if the groups over the cells would take more memory than this. `loo` has no such limit.
        posterior_predictive : bool
            Add new `deaths` in those cells for each draw, for `az.loo_pit` and `az.plot_ppc_dist`.
        log_prior : bool
            Add the log density of each prior that `priors=` can replace, for `az.psense_summary`. Of a nested prior
            it holds the top level. The time factors' processes are part of the model, and are left out.
        prior : bool
            Add the groups `prior` and `prior_predictive`, of 500 draws.
        seed : int, optional
            For the random groups; by default the fit's.
        """
        fit_scores.require_posterior(self._estimate, "A pointwise log-likelihood")
        if prior:
            self._form.require_one_stage("prior=True", "Leave it out.")
        if posterior_predictive or prior:
            require_exposure(self.data, "A predictive group of deaths")
        seed = self.seed if seed is None else whole_number("seed", seed, 0)
        tree, prior_draws = self.idata.copy(), arviz_priors.PRIOR_DRAWS * bool(prior)
        tree.update(cell_groups(self._of_structure, seed, max_gigabytes, posterior_predictive, prior_draws).children)
        if log_prior:
            tree["log_prior"] = arviz_priors.log_prior(self._estimate)
        if prior:
            tree["prior"], tree["prior_predictive"] = arviz_priors.prior(self._estimate, seed)
        return tree

    def measures(self, data: MortalityData | None = None, *, by: str | Sequence[str] | None = "series") -> pd.DataFrame:
        """Errors of the median central death rates, by series, age or year.

        Parameters
        ----------
        data
            By default, the fitted cells. If `data` has years after the last fitted one, those years alone are scored,
            against the forecast. Otherwise its cells are scored against the fitted rates.
        by : str, list of str or None
            Any of "population", "sex", "age" and "year"; "series" is the first two. None gives one row for all cells.

        Returns
        -------
        pandas.DataFrame
            Indexed as `by` says: `first_year`, `last_year` and `cells` say what was scored; then `afe` (the
            sum of absolute errors), `me` (the mean of observed minus predicted), `mse`, `rmse`, `mae`, and `mape` in
            per cent, which leaves out cells with no deaths.
        """
        return fit_scores.measures(self._projection, self.rates, self.data if data is None else checked_data(data), by)

    def plot_parameters(
        self, names: Labels = None, *, population: Labels = None, sex: Labels = None, level: float = 0.95
    ) -> "Figure":
        """Draw the parameters' medians and intervals, a panel for each, with the series in colours.

        Parameters
        ----------
        names : str or list of str, optional
            Variables of `parameters`. By default, all that vary by age, year or cohort; others, such as
            `"kappa_drift"`, are drawn as intervals when named.
        population, sex : str or list of str, optional
            The series to show.
        level : float
            The probability of the central interval.
        """
        return fit_plots.parameter_figure(self._estimate, names, population, sex, level)

    def plot_terms(
        self,
        horizon: int = 30,
        names: Labels = None,
        *,
        population: Labels = None,
        sex: Labels = None,
        levels: float | Sequence[float] = (0.5, 0.8, 0.95),
        seed: int | None = None,
    ) -> "Figure":
        """Draw the period and cohort terms, each with the fan of its own forecast.

        Parameters
        ----------
        horizon : int
            Years to forecast.
        names : str or list of str, optional
            The terms, such as `"kappa"`. By default, all.
        population, sex : str or list of str, optional
            The series to show.
        levels : float or list of float
            The probabilities of the central intervals. Where series share a panel, only the widest is drawn.
        seed : int, optional
            As in `forecast`.
        """
        ahead = self.forecast(horizon, seed=seed, force=True).terms
        return fit_plots.term_figure(self._estimate, ahead, names, population, sex, levels)

    def plot_residuals(self, *, population: Labels = None, sex: Labels = None) -> "Figure":
        """Draw the deviance residuals as a heat map of age by year, a panel for each series.

        Parameters
        ----------
        population, sex : str or list of str, optional
            The series to show.
        """
        residuals = chosen_series(self.residuals(), population, sex)
        return plots.residual_map(residuals, self.data.age_widths, f"Residuals of {self.name}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file with the draws, data, spec, priors, seed and versions. A failure spares an old file."""
        saved.write(self.idata, path)

    def __reduce__(self) -> tuple[object, ...]:
        """Workers send fits back; what is cached is left behind."""
        return _from_tree, (self.idata,)

    def _require_sound(self, force: bool, ahead: bool = True) -> None:
        force = true_or_false("force", force)
        found = self.diagnostics().failures
        if found and not (force or self._forced) and (ahead or failures.of_draws(self._estimate)):
            raise BayesmortError(
                f"This fit of {self.name} has failed badly, and its numbers would be wrong. {' '.join(found)} To use "
                "it all the same, pass force=True, as in fit.forecast(30, force=True)."
            )

    def _sound(self, force: bool) -> "Fit":
        """For what goes on to forecast: this fit or, if it has failed and is forced, a copy that refuses no more."""
        self._require_sound(force)
        return Fit(self._estimate, _forced=True) if self.diagnostics().failures else self

    @cached_property
    def _projection(self) -> Projection:  # type: ignore[override]
        return self._form.project(self._estimate, Choices())

    @cached_property
    def _of_structure(self) -> Projection:
        """With the rates and the noise whose likelihood the posterior is of."""
        return self._form.project(replace(self._estimate, departures={}), Choices())

    def _verdict(self) -> Diagnostics:
        return self.diagnostics()

    def _description(self) -> tuple[str, list[display.Section]]:
        spec, (chains, draws) = self._structure.spec, self._estimate.sizes
        size = f", {chains} x {draws:,} draws, seed {self.seed}" if self._record.priors else ""
        about = {"data": display.describe_grid(Grid.of(self.data)), "method": self.method + size}
        about |= self._estimate.describe() | self._record.edits_described()
        if spec.departures and not self._estimate.departures and self._record.settings.get("future_view"):
            about["departures"] = "left out, to keep the forecast to your view; departures=True adds them"
        return f"Fit of {spec.name} ({spec.title})", [
            ("", display.describe_spec(spec) | about),
            ("Terms", display.term_table(spec, self._estimate.is_bayesian)),
            ("Priors", self.priors),
            *estimate_sections(self._estimate),
        ]


def estimate_of(fit: Fit) -> Estimate:
    """For the package's other modules, like `projection_of`."""
    return fit._estimate  # noqa: SLF001


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. It forecasts and compares like the original, and loading runs no code."""
    tree = saved.read(path)
    if "book" in tree.children:
        raise BayesmortError(f"{path} holds a book. Open it with bm.load_book; its national fit is then book.nation.")
    return fit_in_file(tree, path)


def fit_in_file(tree: xr.DataTree, path: str | os.PathLike[str]) -> Fit:
    try:
        fit = _from_tree(tree)
    except UnregisteredError as error:
        raise BayesmortError(f"{path} needs a component that is not registered here. {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise BayesmortError(f"{path} is not a whole bayesmort fit: {error}") from error
    # Whoever opens a fit may never have seen it made.
    for caveat in estimate_of(fit).record.caveats:
        warn(f"{fit.name}, in {path}: {caveat}")
    return fit


def _from_tree(tree: xr.DataTree) -> Fit:
    form = form_of(parse(json.loads(tree.attrs["spec"])))
    structure = form.structure(MortalityData.from_dataset(tree["data"].to_dataset()))
    posterior, sample_stats = (tree[group].to_dataset() for group in ("posterior", "sample_stats"))
    record = Record.from_json(tree.attrs["record"])
    return Fit(form.restored(Estimate(structure, record, posterior, sample_stats), tree))
