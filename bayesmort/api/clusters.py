"""What a fuzzy model's fit says about its clusters."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.demography.arguments import interval_probabilities
from bayesmort.forecast.estimate import Estimate
from bayesmort.inference.memberships import cluster_draws
from bayesmort.inference.point.clustering import ward_tree
from bayesmort.modelling.structure.future import stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWS_PLOTTED = 500


def with_cluster_draws(estimate: Estimate) -> Estimate:
    """With the probabilities of belonging, if the model has estimated its series' weights on the clusters."""
    if "memberships" not in estimate.posterior or "memberships" in estimate.structure.constants:
        return estimate
    found = cluster_draws(
        estimate.structure, estimate.posterior["memberships"], stream(estimate.record.seed, "clusters")
    )
    return replace(estimate, posterior=estimate.posterior.assign(found))


class ClusterFigures(ABC):
    """The figures that a fit and a two-stage clustering share."""

    @property
    @abstractmethod
    def _subject(self) -> str:
        """For the titles."""

    @property
    @abstractmethod
    def _draws(self) -> xr.DataArray:
        """The memberships (chain, draw, population, sex, cluster)."""

    @abstractmethod
    def _curves(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Draws of the clusters' curves and of the series', by age or by year."""

    @property
    def _belonging(self) -> xr.DataArray:
        """In each draw, the independent probabilities that the series belong to each cluster. A tie is shared."""
        largest = self._draws == self._draws.max("cluster")
        return largest / largest.sum("cluster")

    def plot_memberships(self, level: float = 0.95) -> "Figure":
        """Draw each series' memberships with central intervals of probability `level`, a panel for each cluster."""
        from bayesmort.plots.clusters import by_series, membership_chart
        from bayesmort.plots.fans import percent

        summary = self._membership_summary(level).map(by_series)
        uncertain = bool((summary["upper"] > summary["lower"]).any())
        subtitle = f"Posterior means and {percent(level)} intervals." if uncertain else "Fixed, with no uncertainty."
        return membership_chart(summary, self._shares()[1], title=f"Memberships: {self._subject}", subtitle=subtitle)

    def plot_clusters(self, level: float = 0.95) -> "Figure":
        """Draw each cluster's curve, with a central interval of probability `level`, and its members' own curves."""
        from bayesmort.plots.clusters import cluster_curve_chart
        from bayesmort.plots.fans import checked_levels, draw_count, percent

        curves, members = self._plotted_curves()
        band = f" with its {percent(checked_levels(level)[-1])} interval" if draw_count(curves) > 1 else ""
        return cluster_curve_chart(
            curves,
            members.mean("draw"),
            *self._shares(),
            title=f"Clusters: {self._subject}",
            subtitle=f"Black: the cluster's curve{band}. Thin lines: each member's curve, named with its membership.",
            level=level,
        )

    def plot_dendrogram(self) -> "Figure":
        """Draw Ward's tree of the series' mean curves, coloured by main cluster."""
        from bayesmort.plots.clusters import dendrogram_chart

        curves = self._plotted_curves()[1].mean("draw")
        return dendrogram_chart(
            ward_tree(curves.values),
            curves["series"].values.tolist(),
            self._shares()[1],
            self._draws["cluster"].values.tolist(),
            title=f"Tree of the series: {self._subject}",
            subtitle="Ward's method on the series' curves.",
        )

    def plot_projection(self) -> "Figure":
        """Draw the series' and the clusters' curves as points on their first two principal components."""
        from bayesmort.plots.clusters import projection_chart

        curves, members = self._plotted_curves()
        ellipses = " An ellipse holds about 95% of a series' draws." if members.sizes["draw"] > 1 else ""
        return projection_chart(
            members,
            curves.mean(DRAW_DIMS),
            self._shares()[1],
            title=f"Series and clusters: {self._subject}",
            subtitle=f"Principal components of the series' curves.{ellipses}",
        )

    def _membership_summary(self, level: float) -> xr.Dataset:
        draws, tail = self._draws, interval_probabilities(level)[0]
        return xr.Dataset(
            {
                "mean": draws.mean(DRAW_DIMS),
                "lower": draws.quantile(tail, DRAW_DIMS).drop_vars("quantile"),
                "upper": draws.quantile(1 - tail, DRAW_DIMS).drop_vars("quantile"),
                "probability_main": self._belonging.mean(DRAW_DIMS),
            }
        )

    def _shares(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean memberships (series, cluster), and the position of each series' most probable main cluster."""
        draws = self._draws
        clusters = draws.sizes["cluster"]
        main = self._belonging.mean(DRAW_DIMS).values.reshape(-1, clusters).argmax(axis=1)
        return draws.mean(DRAW_DIMS).values.reshape(-1, clusters), main

    def _plotted_curves(self) -> tuple[xr.DataArray, xr.DataArray]:
        """With the series' thinned, as (draw, series, age or year)."""
        from bayesmort.plots.clusters import by_series

        curves, members = self._curves()
        members = by_series(members).stack(sample=DRAW_DIMS, create_index=False).drop_vars(DRAW_DIMS, errors="ignore")
        step = -(-members.sizes["sample"] // _MOST_DRAWS_PLOTTED)
        return curves, members.rename(sample="draw").transpose("draw", "series", ...)[::step]


class Clusters(ClusterFigures):
    """The members of a `Fit` that only a fuzzy model can answer.

    A Bayesian fit's memberships are probabilities. Given memberships, and a point fit's, are weights: a series then
    belongs to the cluster in which its weight is largest, and a tie is shared equally.
    """

    _estimate: Estimate

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def memberships(self) -> xr.DataArray:
        """Each series' probability of belonging to each cluster: (chain, draw, population, sex, cluster).

        The weights with which the model mixes the clusters' curves into its rates are `parameters["memberships"]`.
        """
        posterior = self._estimate.posterior
        if "memberships" not in posterior:
            raise BayesmortError(f"{self.name} has no clusters. Memberships come from fuzzy_cae and fuzzy_joint_k.")
        return posterior.get("cluster_probability", posterior["memberships"]).rename("memberships")

    def membership_summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each series' membership of each cluster.

        Parameters
        ----------
        level : float
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Indexed by population, sex and cluster: `mean`, `lower`, `upper`, and `probability_main`, the probability
            that the series belongs to this cluster.
        """
        return self._membership_summary(level).to_dataframe([*SERIES_DIMS, "cluster"])

    def co_membership(self) -> pd.DataFrame:
        """The probability that two series belong to the same cluster.

        Returns
        -------
        pandas.DataFrame
            Square, with population and sex on both axes.
        """
        main = self._belonging
        index = pd.MultiIndex.from_product([main[dim].values for dim in SERIES_DIMS], names=SERIES_DIMS)
        indicators = main.values.reshape(-1, len(index), main.sizes["cluster"])
        probability = np.einsum("dic,djc->ij", indicators, indicators, optimize=True) / len(indicators)
        np.fill_diagonal(probability, 1)
        return pd.DataFrame(probability, index, index)

    def plot_co_membership(self) -> "Figure":
        """Draw `co_membership` as a heat map, with the series grouped by main cluster."""
        from bayesmort.plots.clusters import by_series, co_membership_map

        names = by_series(self.memberships)["series"].values.tolist()
        probability = self.co_membership().to_numpy()
        return co_membership_map(probability, names, *self._shares(), title=f"Co-membership in {self.name}")

    @property
    def _subject(self) -> str:
        return self.name

    @property
    def _draws(self) -> xr.DataArray:
        return self.memberships

    @property
    def _belonging(self) -> xr.DataArray:
        return self.memberships if "cluster_probability" in self._estimate.posterior else super()._belonging

    def _curves(self) -> tuple[xr.DataArray, xr.DataArray]:
        weights, posterior = self.memberships, self._estimate.posterior
        if "cluster_curve" in posterior:
            dim = str(posterior["cluster_curve"].dims[-1])
            along = dim.removeprefix("curve_")
            curves, members = (posterior[name].rename({dim: along}) for name in ("cluster_curve", "series_curve"))
            return curves.rename("Age pattern" if along == "age" else "Trend, at the mean speed"), members
        curves = next(one for one in posterior.values() if "cluster" in one.dims and {"age", "year"} & set(one.dims))
        return curves.transpose(*DRAW_DIMS, "cluster", ...), xr.dot(weights, curves, dim="cluster")
