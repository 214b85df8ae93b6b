"""`bm.model` and the `Model` that it returns."""

import os
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Literal, overload

import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort._errors import BayesmortError, true_or_false, unknown, warn, whole_number
from bayesmort._forms import form_of
from bayesmort.api import defaults, unused
from bayesmort.api.fit import Fit
from bayesmort.api.fitting import Method
from bayesmort.data import frontier
from bayesmort.data.panel import MortalityData, check_censoring, checked_data
from bayesmort.forecast.continuation import Choices
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.form import Form
from bayesmort.forecast.projection import MAX_HORIZON
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.modelling.parameters.variables import ScaleMode
from bayesmort.modelling.spec.catalogue import find
from bayesmort.modelling.spec.components import foreign_code
from bayesmort.modelling.spec.default_priors import priors_of
from bayesmort.modelling.spec.options import with_options
from bayesmort.modelling.spec.schema import CLASSICAL_ESTIMATORS, Spec
from bayesmort.modelling.structure.edits import UNEDITED, Edits
from bayesmort.modelling.structure.joint import Joint
from bayesmort.modelling.structure.predictor import Structure
from bayesmort.report import display

if TYPE_CHECKING:
    import pymc as pm

_ENGINES = ("auto", "native", "pymc")


def model(
    name: str | os.PathLike[str],
    likelihood: str | None = None,
    *,
    textbook: bool = False,
    link: str | None = None,
    priors: Mapping[str, object] | None = None,
    processes: Mapping[str, str] | None = None,
    correlate: Sequence[str] | None = None,
    smooth: bool | int | Mapping[str, bool | int] | None = None,
    clusters: int | None = None,
    memberships: object = None,
    shocks: Iterable[int] | slice | None = None,
    exclude_years: Iterable[int] | slice | None = None,
    trend_window: int | tuple[int, int] | slice | None = None,
    scale_each_series: bool | None = None,
    pivot_age: float | None = None,
    covariate: str | None = None,
    log_covariate: bool | None = None,
    pandemic: int | Literal[False] | None = None,
    year_weights: Mapping[int, float] | None = None,
    innovations: str | None = None,
    jumps: bool | Mapping[str, float] | None = None,
    catch_up: float | None = None,
    reference: MortalityData | None = None,
    stalls: bool | None = None,
    start_age: int | None = None,
    common: str | None = None,
    covariates: Sequence[str] | None = None,
    wild_cells: bool | None = None,
    departures: bool | None = None,
    age_curve: bool | None = None,
    **other: object,
) -> "Model":
    """A model from the catalogue, or from a `.toml` file of your own.

    Parameters
    ----------
    name : str or path
        One of `bm.models()`, or the path of a `.toml` file.
    likelihood : {"poisson", "binomial", "negative_binomial"}, optional
        Exactly this one. By default a Bayesian fit adds to the model's own the extra variation between cells that the
        data show, as a negative binomial.
    textbook : bool
        The model as its paper has it: no departures, extra variation or correlation of the sexes, and no treatment of
        the pandemic, of other shocks, of wild cells or of an open age group. Options that you name still apply.
    link : {"log", "logit", "logit_q"}, optional
    priors : dict, optional
        Replacements by parameter, such as ``{"kappa_drift": {"dist": "Normal", "mu": 0, "sigma": 1}}``. Each is a
        table, the text that `Model.priors` prints, or a `pymc_extras.prior.Prior`. Priors may be nested, or "Fixed".
        They are on the parameter's own scale, unless they say ``units="predictor"``.
    processes : dict, optional
        Another process by time factor, such as ``{"kappa": "arima(1,1,0)"}``: "random_walk", "ar1", "arima(p,1,q)"
        with p ≤ 2 and q ≤ 1, or, for a point fit, "arima", whose order is chosen by AIC.
    correlate : list of {"factors", "series", "sexes"}, optional
        What the period innovations are correlated across; ``[]`` for nothing. By default, also across the sexes.
    smooth : bool, int or dict, optional
        Make the estimated age factors splines, for a small population: True, a number of splines, or either by name.
    clusters : int, optional
        The number of clusters of a fuzzy model.
    memberships : DataArray, DataFrame or dict, optional
        Hold a fuzzy model's memberships fixed: each series' weights, or the label of its cluster.
    shocks : list of int or slice, optional
        Years that get a passing age pattern of their own, and so stay out of the drift, volatility and jump-off.
        By default, the wars and epidemics that the data show; ``[]`` for none.
    exclude_years : list of int or slice, optional
        Years to leave out of the likelihood. In both, a slice includes its ends, and years outside the data warn.
    trend_window : int, (int, int) or slice, optional
        Estimate the drift from this many final years (20), from a year on (1995), or from a first to a last year.
    scale_each_series : bool, optional
        In the Joint-k models, make each series' age factor sum to 1, as papers print it. It is a real restriction.
    pivot_age : float, optional
        The age at which the cohort effect of `m8` vanishes; by default the top age.
    covariate : str, optional
        Use this covariate of the data in place of "gdp".
    log_covariate : bool, optional
        Let the covariate enter as its logarithm, which suits long forecasts.
    pandemic : int or False, optional
        The first year of an excess that lies outside the trend, has a smooth age pattern, and fades. By default 2020,
        if the data reach it. A point fit takes the years that it struck as shocks.
    year_weights : dict, optional
        Years that count only in part, as ``{2020: 0, 2022: 0.25}``: about that share of a year's departure from the
        trend reaches the forecast. A weight of 0 leaves the year out.
    innovations : {"normal", "student_t"}, optional
        Of the period terms. "student_t" has five degrees of freedom, and "student_t(4)" four.
    jumps : bool or dict, optional
        Add passing jumps, such as pandemics, to the future. A dict changes `events` and `quiet_years` (the Beta prior
        of the yearly chance), `size`, `spread` or `persistence`.
    catch_up : float, optional
        The share of the gap to the frontier of low mortality that closes in each future year; 0.01 in `frontier`.
    reference : MortalityData, optional
        The populations whose 10th percentile is that frontier, in place of the shipped one.
    stalls : bool, optional
        False has every future of `frontier` catch up, whatever the population's own record.
    start_age : int, optional
        For `linear_link`, the age of its life expectancy; younger ages are left out. By default the data's first.
    common : {"pooled", "joint"}, optional
        In `li_lee`, hold B and K at their fit to the pooled series, or estimate them with the deviations, which can
        then take over the trend. A Bayesian fit holds them unless you give B a prior.
    covariates : list of str, optional
        For `areas`, covariates of the data that explain the gaps between them, such as deprivation.
    wild_cells : bool, optional
        Whether to find and leave out cells that are far from those around them, as a slip of the pen makes one.
        By default, yes.
    departures : bool, optional
        Whether a Bayesian fit also estimates what the model's terms miss, and carries that forward. By default, yes,
        for a classical model: without them its intervals are too narrow.
    age_curve : bool, optional
        In `m6` and `m7`, whether a fixed bend in age has a term of its own. By default it has in a Bayesian fit: left
        in the cohort effect, it spoils the forecast.
    """
    given = {key: value for key, value in locals().items() if key not in ("name", "other")} | other
    if reference is not None:
        given["reference"] = frontier.as_table(frontier.estimate(reference))
    spec = with_options(find(name), given)
    unused.in_options(defaults.for_posterior(spec), given)
    return Model(spec)


class Model(display.Displayed):
    """A mortality structure with its likelihood and priors, from `bm.model`. It is immutable and holds no data."""

    _spec: Spec
    # With the defaults of a Bayesian fit, and so with a place for every prior.
    _bayesian_spec: Spec
    _start: ScaleMode | None
    _edits: Edits

    def __init__(self, spec: Spec, _start: ScaleMode | None = None, _edits: Edits = UNEDITED) -> None:
        object.__setattr__(self, "_spec", spec)
        object.__setattr__(self, "_bayesian_spec", defaults.for_posterior(spec))
        priors_of(self._bayesian_spec)  # a misspelt prior is an error now, not after the data are read
        object.__setattr__(self, "_start", _start)
        object.__setattr__(self, "_edits", _edits)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Model is immutable: make another with bm.model.")

    @property
    def name(self) -> str:
        """Its name in the catalogue, or its file's."""
        return self._spec.name

    @property
    def likelihood(self) -> str:
        """The model's own distribution of the deaths. `Fit.likelihood` is the one that a fit used."""
        return self._spec.likelihood

    @property
    def link(self) -> str:
        """The scale of the predictor: "log" or "logit"."""
        return self._spec.link.name

    @property
    def priors(self) -> dict[str, str]:
        """Every prior that `priors=` can replace, by name, as text that `priors=` takes back."""
        priors = priors_of(self._bayesian_spec)
        return {name: priors.describe(name) for name in priors.slots}

    def build(self, data: MortalityData, horizon: int = 0, rates: bool = False) -> "pm.Model":
        """The plain `pm.Model` whose posterior `fit` samples, scaled so that `pm.sample` converges on it.

        Parameters
        ----------
        data : MortalityData
        horizon : int
            Years of future terms, each `NAME_future`.
        rates : bool
            Add the central death rates as the deterministic `rates` and, with a horizon, `rates_future`.
        """
        from bayesmort.api.building import for_sampling

        joint = self._joint(data)
        built = for_sampling(joint, _horizon(horizon), self._edits, true_or_false("rates", rates))
        self._form.complete(built, joint.structure)
        return built

    def extend(self, edit: Callable[["pm.Model"], object], *, horizon: int = 0) -> "Model":
        """This model with further potentials, variables or observations, written in PyMC.

        Parameters
        ----------
        edit : function
            Called within the `pm.Model`, which it is given, whenever that is built. It may refer to any variable,
            and to `rates` and `rates_future`. Future terms that it refers to are sampled, and forecasts use them.
        horizon : int
            The future years that the edit sees. By default, the horizon given to `fit` or `build`.
        """
        return self._edited(self._edits.extended(edit, _horizon(horizon)))

    def with_term(
        self,
        name: str,
        term: Callable[["pm.Model"], object],
        future: Literal["zero", "last"] | Callable[["pm.Model"], object] | None = None,
        *,
        horizon: int = 0,
    ) -> "Model":
        """This model with an addition to its predictor, written in PyMC.

        Parameters
        ----------
        name : str
            The posterior keeps the term's draws under it or, if one of the term's variables has it, as `NAME_term`.
        term : function
            Called within the `pm.Model`, which it is given. It returns a tensor that broadcasts to (population, sex,
            age, year), or a variable or DataArray that has some of those dims.
        future : {"zero", "last"} or function, optional
            How the term goes on: it passes, it stays as in the last year, or it is what a function like `term`
            returns for the coordinate `future_year`. A term that does not vary by year stays by default. One that
            does, and has no `future`, can be fitted but not forecast.
        horizon : int
            As in `extend`. A forecast cannot go beyond it if `future` is a function.
        """
        return self._edited(self._edits.with_term(name, term, future, _horizon(horizon)))

    def from_idata(self, idata: xr.DataTree | xr.Dataset, data: MortalityData, seed: int | None = None) -> Fit:
        """A diagnosed `Fit` from any sampler's draws of `build(data)`.

        Draws of another model, or of other data, are refused.

        Parameters
        ----------
        idata : DataTree or Dataset
            What `pm.sample` returns, or the posterior alone, with all of the free variables. Future terms in it are
            kept, and longer forecasts go on from them.
        data : MortalityData
            The data that `build` was given.
        seed : int, optional
            For the forecasts. By default it follows from the draws.
        """
        from bayesmort.api.importing import imported

        seed = seed if seed is None else whole_number("seed", seed, 0)
        with threadpool_limits(1, "blas"):
            joint = self._joint(data)
            estimate = imported(form_of(joint.structure.spec), joint, self._edits, idata, seed)
            return self._fit_of(estimate, estimate.record.settings["horizon"])

    def fit(
        self,
        data: MortalityData,
        horizon: int = 0,
        seed: int | None = None,
        method: str | None = None,
        draws: int = 1000,
        chains: int = 4,
        progressbar: bool = True,
        *,
        cores: int | None = None,
        tune: int = 300,
        target_accept: float = 0.9,
        engine: Literal["auto", "native", "pymc"] = "auto",
    ) -> Fit:
        """Estimate the model. A fit that fails its diagnostics warns, and says what to try.

        Parameters
        ----------
        data : MortalityData
        horizon : int
            Years of future terms to keep in the posterior. `Fit.forecast` takes any horizon. It changes nothing else,
            unless an edit refers to the future.
        seed : int, optional
            By default a fresh one, which the fit records.
        method : {"nuts", "laplace", "mle", "svd", "wls", "two_step"}, optional
            The sampler, its Gaussian approximation, or a point estimator. `bm.models()` lists each model's, with
            its default first: "nuts", but "laplace" for `areas`.
        draws, chains : int
            The posterior has `chains` times `draws` draws.
        progressbar : bool
        cores : int, optional
            Chains run at once; by default one for each processor. The draws do not depend on it.
        tune : int
            Tuning iterations in each chain.
        target_accept : float
            NUTS's target acceptance rate. A run that diverges is repeated with a higher one.
        engine : {"auto", "native", "pymc"}
            What computes the density: the package's own code, or the compiled `pm.Model`, which an edited model needs.
        """
        self._check_method(method := self._spec.method if method is None else method)
        if not isinstance(target_accept, Real) or not 0 < float(target_accept) < 1:
            raise BayesmortError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        run = Method(
            method,
            _seed(seed),
            _horizon(horizon),
            whole_number("draws", draws, 1),
            whole_number("chains", chains, 1, 256),
            cores if cores is None else whole_number("cores", cores, 1),
            whole_number("tune", tune, 20),
            float(target_accept),
            bool(progressbar),
            self._start,
            self._edits if self._by_pymc(engine, method) else None,
        )
        structure = self._structure(data, bayesian=method in BAYESIAN_METHODS)
        unused.in_fit(self._bayesian_spec, structure, run)
        # More BLAS threads would fight the chains, and make the last digits depend on their number.
        with threadpool_limits(1, "blas"):
            return self._fit_of(form_of(structure.spec).estimate(structure, run), run.horizon)

    @overload
    def simulate(
        self, data: MortalityData, seed: int | None = None, *, return_truth: Literal[False] = False
    ) -> MortalityData: ...
    @overload
    def simulate(
        self, data: MortalityData, seed: int | None = None, *, return_truth: Literal[True]
    ) -> tuple[MortalityData, xr.Dataset]: ...
    def simulate(
        self, data: MortalityData, seed: int | None = None, *, return_truth: bool = False
    ) -> MortalityData | tuple[MortalityData, xr.Dataset]:
        """Deaths from one draw of the prior, on the exposures and covariates of `data`.

        Parameters
        ----------
        data : MortalityData
            Its deaths serve only to orient second factors and clusters, as they do in `build`.
        seed : int, optional
        return_truth : bool
            Also return a Dataset of the parameters drawn, and their `rates`.
        """
        from bayesmort.api.simulation import simulate_prior

        self._form.require_one_stage("A draw from the prior", "Use fit.simulate().")
        simulated, truth = simulate_prior(self._joint(data), self._edits, _seed(seed))
        return (simulated, truth) if return_truth else simulated

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self._identity, self._edits) == (other._identity, other._edits)

    def __hash__(self) -> int:
        return hash(self._spec)

    def _description(self) -> tuple[str, list[display.Section]]:
        spec = self._bayesian_spec
        about = display.describe_spec(spec) | defaults.describe(spec)
        about |= {key: text for key, text in (("use", spec.use), ("source", spec.source)) if text}
        return f"{spec.name} ({spec.title})", [
            ("", about | self._edits.describe()),
            ("Terms", display.term_table(spec)),
            ("Priors", self.priors),
        ]

    def _edited(self, edits: Edits) -> "Model":
        if self._form.edit_refusal:
            raise BayesmortError(f"{self.name} takes no edits. {self._form.edit_refusal} Edit another model.")
        return Model(self._spec, self._start, edits)

    def _by_pymc(self, engine: str, method: str) -> bool:
        if not isinstance(engine, str) or engine not in _ENGINES:
            raise unknown("engine", engine, _ENGINES)
        if self._edits and engine == "native":
            raise BayesmortError("The native engine cannot see the model's edits. Use engine='auto' or 'pymc'.")
        by_pymc = bool(self._edits) or engine == "pymc"
        if by_pymc and method not in BAYESIAN_METHODS:
            cause = "the model's edits" if self._edits else "engine='pymc'"
            raise BayesmortError(f"method={method!r} would ignore {cause}. Use method='nuts' or 'laplace'.")
        return by_pymc

    def _fit_of(self, estimate: Estimate, horizon: int) -> Fit:
        """With the future terms in its posterior: for the years that were sampled, if any were."""
        sizes = estimate.posterior.sizes
        horizon = sizes.get("future_year") or sizes.get("future_cohort") or horizon
        if horizon and estimate.is_bayesian:
            future = form_of(estimate.structure.spec).project(estimate, Choices()).future_terms(horizon)
            estimate = replace(estimate, posterior=estimate.posterior.merge(future, compat="equals", join="exact"))
        for_updates = {"model": self._spec.tables(), "scale_mode": estimate.scale_mode}
        fit = Fit(replace(estimate, record=replace(estimate.record, settings=estimate.record.settings | for_updates)))
        for failure in fit.diagnostics().failures:
            warn(f"{fit.name}: {failure}")
        return fit

    @property
    def _identity(self) -> tuple[Spec, Spec, dict[str, str]]:
        return self._spec, self._bayesian_spec, defaults.describe(self._spec) | defaults.turned_off(self._spec)

    @property
    def _form(self) -> Form:
        return form_of(self._spec)

    def _structure(self, data: MortalityData, bayesian: bool = True) -> Structure:
        check_censoring(data := checked_data(data))
        if not bayesian:
            data.require_counts(
                "A point estimator", "Use method='laplace' or 'nuts', which fit them as censored.", or_rates=True
            )
        for term in () if bayesian else self._spec.terms:
            term.check_point_fit(data.mask["year"].values)
        if not bayesian and len(groupings := {name for term in self._spec.terms for name in term.groupings}) > 1:
            raise BayesmortError(
                f"Only priors can tell the terms by {' from those by '.join(sorted(groupings))}. Use "
                "method='laplace' or 'nuts'."
            )
        return form_of(defaults.settled(self._spec, data, bayesian)).structure(data)

    def _joint(self, data: MortalityData) -> Joint:
        return self._form.estimators.joint(self._structure(data))

    def _check_method(self, method: str) -> None:
        methods = self._spec.methods
        if method in ("mle", *CLASSICAL_ESTIMATORS) and method not in methods:
            raise BayesmortError(f"{self.name} has no {method!r} estimator. Choose from: {', '.join(methods)}.")
        if method not in methods:
            raise unknown("method", method, methods)


def spec_of(model: Model) -> Spec:
    """For the package's other modules. It is no member, because the members are what users see."""
    return model._spec  # noqa: SLF001


def starting_at(model: Model, start: ScaleMode | None) -> Model:
    """The same model, whose search for the mode begins where another fit's ended."""
    return Model(model._spec, start, model._edits)  # noqa: SLF001


def fingerprint_of(model: Model, data: MortalityData, horizon: int = 0) -> str:
    """Changes with all that decides a fit. An edit counts by what it builds on these data."""
    own = repr(model._identity) + foreign_code(model._spec)  # noqa: SLF001
    if not model._edits:  # noqa: SLF001
        return own
    from bayesmort.api.building import digest

    return own + digest(lambda: model._joint(data), horizon, model._edits)  # noqa: SLF001


def _seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def _horizon(horizon: int) -> int:
    return whole_number("The horizon", horizon, 0, MAX_HORIZON)
