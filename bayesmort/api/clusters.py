"""What a fuzzy model's fit says about its clusters."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.demography.arguments import interval_probabilities
from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS
from bayesmort.inference.point.clustering import ward_tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWS_PLOTTED = 500


class Clusters(ABC):
    """The members of a `Fit` that only a fuzzy model can answer.

    In each draw a series' *main cluster* is the one in which its membership is largest; a tie is shared equally.
    """

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def parameters(self) -> xr.Dataset: ...

    @property
    def memberships(self) -> xr.DataArray:
        """Each series' share in each cluster: (chain, draw, population, sex, cluster)."""
        if "memberships" not in self.parameters:
            raise BayesmortError(f"{self.name} has no clusters. Memberships come from fuzzy_cae and fuzzy_joint_k.")
        return self.parameters["memberships"]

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
            that this is the series' main cluster.
        """
        return self._membership_summary(level).to_dataframe([*SERIES_DIMS, "cluster"])

    def co_membership(self) -> pd.DataFrame:
        """The probability that two series have the same main cluster.

        Returns
        -------
        pandas.DataFrame
            Square, with population and sex on both axes.
        """
        main = _is_main(self.memberships)
        index = pd.MultiIndex.from_product([main[dim].values for dim in SERIES_DIMS], names=SERIES_DIMS)
        indicators = main.values.reshape(-1, len(index), main.sizes["cluster"])
        probability = np.einsum("dic,djc->ij", indicators, indicators, optimize=True) / len(indicators)
        np.fill_diagonal(probability, 1)
        return pd.DataFrame(probability, index, index)

    def plot_memberships(self, level: float = 0.95) -> "Figure":
        """Draw each series' memberships with central intervals of probability `level`, a panel for each cluster."""
        from bayesmort.plots.clusters import by_series, membership_chart
        from bayesmort.plots.fans import percent

        summary = self._membership_summary(level).map(by_series)
        uncertain = bool((summary["upper"] > summary["lower"]).any())
        subtitle = f"Posterior means and {percent(level)} intervals." if uncertain else "Fixed, with no uncertainty."
        return membership_chart(summary, self._shares()[1], title=f"Memberships in {self.name}", subtitle=subtitle)

    def plot_clusters(self, level: float = 0.95) -> "Figure":
        """Draw each cluster's curve, with a central interval of probability `level`, and its members' own curves."""
        from bayesmort.plots.clusters import cluster_curve_chart
        from bayesmort.plots.fans import checked_levels, draw_count, percent

        curves = cluster_curves(self)
        band = f" with its {percent(checked_levels(level)[-1])} interval" if draw_count(curves) > 1 else ""
        return cluster_curve_chart(
            curves,
            self._mixed_curves().mean("draw"),
            *self._shares(),
            title=f"Clusters of {self.name}",
            subtitle=f"Black: the cluster's curve{band}. Thin lines: each member's mixture of the clusters' curves, "
            "named with its membership.",
            level=level,
        )

    def plot_co_membership(self) -> "Figure":
        """Draw `co_membership` as a heat map, with the series grouped by main cluster."""
        from bayesmort.plots.clusters import by_series, co_membership_map

        names = by_series(self.memberships)["series"].values.tolist()
        probability = self.co_membership().to_numpy()
        return co_membership_map(probability, names, *self._shares(), title=f"Co-membership in {self.name}")

    def plot_dendrogram(self) -> "Figure":
        """Draw Ward's tree of the series' mean curves, coloured by main cluster."""
        from bayesmort.plots.clusters import dendrogram_chart

        curves = self._mixed_curves().mean("draw")
        return dendrogram_chart(
            ward_tree(curves.values),
            curves["series"].values.tolist(),
            self._shares()[1],
            self.memberships["cluster"].values.tolist(),
            title=f"Tree of the series in {self.name}",
            subtitle="Ward's method on each series' mixture of the clusters' curves.",
        )

    def plot_projection(self) -> "Figure":
        """Draw the series' and the clusters' curves as points on their first two principal components."""
        from bayesmort.plots.clusters import projection_chart

        members = self._mixed_curves()
        ellipses = " An ellipse holds about 95% of a series' draws." if members.sizes["draw"] > 1 else ""
        return projection_chart(
            members,
            cluster_curves(self).mean(DRAW_DIMS),
            self._shares()[1],
            title=f"Series and clusters of {self.name}",
            subtitle=f"Principal components of the series' curves.{ellipses}",
        )

    def _membership_summary(self, level: float) -> xr.Dataset:
        draws, tail = self.memberships, interval_probabilities(level)[0]
        return xr.Dataset(
            {
                "mean": draws.mean(DRAW_DIMS),
                "lower": draws.quantile(tail, DRAW_DIMS).drop_vars("quantile"),
                "upper": draws.quantile(1 - tail, DRAW_DIMS).drop_vars("quantile"),
                "probability_main": _is_main(draws).mean(DRAW_DIMS),
            }
        )

    def _shares(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean memberships (series, cluster), and the position of each series' most probable main cluster."""
        draws = self.memberships
        clusters = draws.sizes["cluster"]
        main = _is_main(draws).mean(DRAW_DIMS).values.reshape(-1, clusters).argmax(axis=1)
        return draws.mean(DRAW_DIMS).values.reshape(-1, clusters), main

    def _mixed_curves(self) -> xr.DataArray:
        """Evenly spaced draws (draw, series, age or year) of each series' mixture of the clusters' curves."""
        from bayesmort.plots.clusters import by_series

        curves, shares = cluster_curves(self), by_series(self.memberships)
        step = -(-curves.sizes["chain"] * curves.sizes["draw"] // _MOST_DRAWS_PLOTTED)
        curve_draws, share_draws = (
            array.values.reshape(-1, *array.shape[2:])[::step]
            for array in (curves, shares.transpose(*DRAW_DIMS, "series", "cluster"))
        )
        along = curves.dims[-1]
        labels = {"series": shares["series"].values, along: curves[along].values}
        return xr.DataArray(share_draws @ curve_draws, labels, ("draw", "series", along))


def cluster_curves(fit: Clusters) -> xr.DataArray:
    """The parameter that the memberships mix: (chain, draw, cluster, age or year)."""
    for along in ("age", "year"):
        for variable in fit.parameters.values():
            if set(variable.dims) == {*DRAW_DIMS, "cluster", along}:
                return variable.transpose(*DRAW_DIMS, "cluster", along)
    raise BayesmortError(f"{fit.name} has no clusters. Fit a model that has, such as fuzzy_cae or fuzzy_joint_k.")


def _is_main(memberships: xr.DataArray) -> xr.DataArray:
    largest = memberships == memberships.max("cluster")
    return largest / largest.sum("cluster")
