"""Clustering series in two stages, and choosing the number of clusters."""

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS, runs
from bayesmort._errors import BayesmortError, BayesmortWarning, arguments_checked, warn, whole_number
from bayesmort.api.clusters import ClusterFigures, largest
from bayesmort.api.fit import Fit, estimate_of
from bayesmort.api.model import model as make_model
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.arguments import one_of
from bayesmort.evaluation.comparison import compare
from bayesmort.forecast.record import BAYESIAN_METHODS
from bayesmort.inference.memberships import OwnCurves
from bayesmort.inference.point import clustering
from bayesmort.modelling.structure.future import stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Series that differ only by degrees often look a few times likelier to be clusters than not.
_STRONG_ODDS = 10
_EFFECTS = {"age": "beta", "period": "kappa"}
_ESTIMATORS = ("mle", "svd", "wls")


class Clustering(ClusterFigures):
    """Series clustered by their own Lee-Carter effects, as `cluster_series` returns them.

    Attributes
    ----------
    memberships : xarray.DataArray
        (population, sex, cluster), summing to one over clusters; `bm.model` takes it as `memberships=`. Clusters are
        numbered from 1, largest total membership first.
    effects : xarray.DataArray
        What was clustered: `beta` (population, sex, age) or `kappa` (population, sex, year).
    centres : xarray.DataArray
        (cluster, age or year): the means of the effects, weighted by squared membership.
    between_over_total : float
        The share of the effects' sum of squares that lies between clusters, with each series in its main cluster.
    """

    def __init__(self, effects: xr.DataArray, clusters: int, on: str, method: str) -> None:
        points, along = effects.values.reshape(-1, effects.shape[-1]), effects.dims[-1]
        shares = clustering.cluster(points, clusters, method)
        self._subject = f"{clustering.METHODS[method]} on the Lee-Carter {on} effects"
        series, numbers = [effects[dim] for dim in SERIES_DIMS], ("cluster", np.arange(1, clusters + 1))
        self.effects = effects
        self.memberships = xr.DataArray(shares.reshape(*effects.shape[:2], -1), [*series, numbers], name="memberships")
        self.centres = xr.DataArray(clustering.centres(points, shares), [numbers, effects[along]], name=effects.name)
        self.between_over_total = clustering.between_over_total(points, shares)

    def to_frame(self) -> pd.DataFrame:
        """The memberships, with a row for each series and a column for each cluster."""
        return self.memberships.stack(series=SERIES_DIMS).T.to_pandas()

    def _clusters(self) -> xr.Dataset:
        found = {"memberships": self.memberships, "belonging": largest(self.memberships)}
        found |= {"curves": self.centres, "own": self.effects}
        return xr.Dataset(found, attrs={"subject": self._subject, "curve": self.effects.name}).expand_dims(DRAW_DIMS)

    def __repr__(self) -> str:
        return (
            f"Clusters by {self._subject}; {self.between_over_total:.1%} of the sum of squares lies between them\n"
            + self.to_frame().to_string(float_format="{:.2f}".format)
        )


def cluster_series(
    data: MortalityData, clusters: int, *, on: str = "age", method: str = "fuzzy", estimator: str = "mle"
) -> Clustering:
    """Fit Lee-Carter to each series, and cluster the series by their effects.

    The result depends on no seed, and not on the order of the series.

    Parameters
    ----------
    data : MortalityData
    clusters : int
        How many clusters to form.
    on : {"age", "period"}
        Cluster the age effects β, which sum to one, as for `fuzzy_cae`; or the period effects κ, as for
        `fuzzy_joint_k`.
    method : {"fuzzy", "kmeans", "ward"}
        Fuzzy c-means with fuzzifier 2, k-means, or Ward's hierarchical method. The last two give hard memberships.
    estimator : {"mle", "svd", "wls"}
        How the effects are estimated: by Poisson maximum likelihood, by least squares on the log rates as Lee and
        Carter did, or by least squares weighted by the deaths.

    Returns
    -------
    Clustering
        Pass its `memberships` to `bm.model` to fit with them fixed.
    """
    one_of("effect to cluster on", on, _EFFECTS)
    one_of("clustering method", method, clustering.METHODS)
    one_of("estimator", estimator, _ESTIMATORS)
    return Clustering(_effects(data, estimator)[_EFFECTS[on]], whole_number("clusters", clusters, 1), on, method)


class ClusterChoice:
    """Fits with different numbers of clusters, as `choose_clusters` returns them.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by the number of clusters: `probability`, that the series' own curves form so many; of the fit, `elpd`,
        its LOO estimate, with its `se`; `elpd_diff`, its difference from the highest, with its `dse`; `p_loo`;
        `high_pareto_k`, the count of cells whose LOO is unreliable; `converged`; and `between_over_total`, of k-means.
    suggested : int
        The fewest clusters that are at least a tenth as probable as any other number. It may be 1.
    fits : dict of int to Fit
    """

    def __init__(self, table: pd.DataFrame, fits: dict[int, Fit]) -> None:
        self.table = table
        self.fits = fits
        self.suggested = int(table.index[table["probability"] >= table["probability"].max() / _STRONG_ODDS][0])

    def plot(self) -> "Figure":
        """Draw the probabilities beside the sum-of-squares elbow."""
        name = self.fits[self.suggested].name
        return plots.cluster_count_chart(self.table, self.suggested, title=f"How many clusters for {name}?")

    def __repr__(self) -> str:
        caveat = "" if self.table["converged"].all() else ", but some fits failed their diagnostics"
        table = self.table.to_string(float_format="{:.2f}".format)
        return f"The series' curves suggest clusters={self.suggested}{caveat}\n{table}"


def choose_clusters(
    model: str | os.PathLike[str],
    data: MortalityData,
    clusters: Iterable[int] = (1, 2, 3, 4),
    *,
    seed: int | None = None,
    method: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    progressbar: bool = True,
    cores: int | None = None,
    **options: Any,
) -> ClusterChoice:
    """Fit a fuzzy model with each number of clusters, and say how many the series form, which may be one.

    Parameters
    ----------
    model : str or path
        `"fuzzy_cae"`, `"fuzzy_joint_k"`, or a spec of your own with clusters.
    data : MortalityData
    clusters : iterable of int
        The numbers to try, at least two of them.
    seed, method, draws, chains, progressbar, cores
        As in `Model.fit`; the method is `"nuts"` or `"laplace"`.
    **options
        For `bm.model`, such as `likelihood="negative_binomial"`.

    Returns
    -------
    ClusterChoice
    """
    if not isinstance(model, str | os.PathLike):
        raise BayesmortError("choose_clusters takes a model's name, such as 'fuzzy_cae', and its options as keywords.")
    if method not in BAYESIAN_METHODS:
        raise BayesmortError(f"LOO needs a posterior: give method='nuts' or 'laplace', not {method!r}.")
    counts = sorted({whole_number("clusters", n, 1) for n in clusters}) if isinstance(clusters, Iterable) else []
    if len(counts) < 2:
        raise BayesmortError(f"Give at least two numbers of clusters to choose from, such as [2, 3], not {clusters!r}.")
    sampling: dict[str, Any] = {"seed": seed, "method": method, "draws": draws, "chains": chains, "cores": cores}
    models = {count: make_model(model, clusters=count, **options) for count in counts}
    # From the most down, so that too many clusters are refused at once.
    fits = dict(sorted((n, models[n].fit(data, progressbar=progressbar, **sampling)) for n in reversed(counts)))
    curves = OwnCurves.of(estimate_of(fits[counts[0]]).structure)
    elbow = [
        clustering.between_over_total(curves.values, clustering.cluster(curves.values, n, "kmeans")) for n in counts
    ]
    ranking = compare(fits).rename(index=int, columns={"p": "p_loo"}).rename_axis(index="clusters", columns=None)
    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        scores = [fit.loo() for fit in fits.values()]
    table = ranking.loc[counts, ["elpd", "se", "elpd_diff", "dse", "p_loo"]].assign(
        high_pareto_k=[int((loo.pareto_k > loo.good_k).sum()) for loo in scores],
        converged=[bool(fit.diagnostics().ok) for fit in fits.values()],
        between_over_total=elbow,
    )
    table.insert(0, "probability", curves.mixture.count_probabilities(counts, stream(fits[counts[0]].seed, "clusters")))
    choice = ClusterChoice(table, fits)
    if choice.suggested == counts[-1] < len(curves.values):
        warn(f"The series form {counts[-1]} clusters or more, and no more were tried. Try more.")
    return choice


def _effects(data: MortalityData, estimator: str) -> xr.Dataset:
    """Each series' own Lee-Carter `beta` and `kappa`, with population and sex first.

    Effects are scaled and centred over the ages and years that a series has, so only those common to all compare.
    """
    mask, common = checked_data(data).mask, {}
    for dim, other in (("age", "year"), ("year", "age")):
        seen = mask.any(other)
        in_all, in_any = seen.all(("population", "sex")), seen.any(("population", "sex"))
        common[dim] = mask[dim].values[in_all.values]
        if not in_all.any():
            raise BayesmortError(f"The series have no {dim} in common. Select series that overlap, with data.sel.")
        if (partial := mask[dim].values[(in_any & ~in_all).values]).size:
            warn(f"Some series lack the {dim}s {runs(partial)}, so the effects to be clustered leave those out.")
    with arguments_checked():
        fit = make_model("lee_carter").fit(data.sel(**common), method=estimator, seed=0, progressbar=False)
    effects = fit.parameters[list(_EFFECTS.values())].isel(chain=0, draw=0, drop=True).sel(common)
    return effects.transpose("population", "sex", ...).compute()
