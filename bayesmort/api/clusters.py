"""What a fuzzy model's fit says about its clusters."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.forecast.blocks import interval_table
from bayesmort.forecast.estimate import Estimate
from bayesmort.inference.memberships import cluster_draws
from bayesmort.modelling.structure.future import stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def with_cluster_draws(estimate: Estimate) -> Estimate:
    """With the probabilities of belonging, if the model has estimated its series' weights on the clusters."""
    if "memberships" not in estimate.posterior or "memberships" in estimate.structure.constants:
        return estimate
    found = cluster_draws(
        estimate.structure, estimate.posterior["memberships"], stream(estimate.record.seed, "clusters")
    )
    return replace(estimate, posterior=estimate.posterior.assign(found))


def largest(memberships: xr.DataArray) -> xr.DataArray:
    """1 for the cluster in which a series' weight is largest. A tie is shared."""
    found = memberships == memberships.max("cluster")
    return found / found.sum("cluster")


class ClusterFigures(ABC):
    """The figures that a fit and a two-stage clustering share."""

    @abstractmethod
    def _clusters(self) -> xr.Dataset:
        """The draws that `plots.clusters` describes, by population and sex."""

    def plot_memberships(self, level: float = 0.95) -> "Figure":
        """Draw each series' memberships with central intervals of probability `level`, a panel for each cluster."""
        return plots.membership_chart(plots.by_series(self._clusters()), level)

    def plot_clusters(self, level: float = 0.95) -> "Figure":
        """Draw each cluster's curve, with a central interval of probability `level`, and its members' own curves."""
        return plots.cluster_curve_chart(plots.by_series(self._clusters()), level)

    def plot_dendrogram(self) -> "Figure":
        """Draw Ward's tree of the series' mean curves, coloured by main cluster."""
        return plots.dendrogram_chart(plots.by_series(self._clusters()))

    def plot_projection(self) -> "Figure":
        """Draw the series' and the clusters' curves as points on their first two principal components."""
        return plots.projection_chart(plots.by_series(self._clusters()))


class Clusters(ClusterFigures):
    """The members of a `Fit` that only a fuzzy model can answer.

    A Bayesian fit's memberships are probabilities. Given memberships, and a point fit's, are weights: a series then
    belongs to the cluster in which its weight is largest, and a tie is shared equally.
    """

    _estimate: Estimate

    @property
    def memberships(self) -> xr.DataArray:
        """Each series' probability of belonging to each cluster: (chain, draw, population, sex, cluster).

        The weights with which the model mixes the clusters' curves into its rates are `parameters["memberships"]`.
        """
        name, posterior = self._estimate.structure.spec.name, self._estimate.posterior
        if "memberships" not in posterior:
            raise BayesmortError(f"{name} has no clusters. Memberships come from fuzzy_cae and fuzzy_joint_k.")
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
        draws = self.memberships
        table = interval_table(draws, level).assign(median=draws.mean(DRAW_DIMS).to_series())
        return table.rename(columns={"median": "mean"}).assign(
            probability_main=self._belonging.mean(DRAW_DIMS).to_series()
        )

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
        return plots.co_membership_map(plots.by_series(self._clusters()), self.co_membership().to_numpy())

    @property
    def _belonging(self) -> xr.DataArray:
        """In each draw, the independent probabilities that the series belong to each cluster."""
        return self.memberships if "cluster_probability" in self._estimate.posterior else largest(self.memberships)

    def _clusters(self) -> xr.Dataset:
        weights, posterior = self.memberships, self._estimate.posterior
        if "cluster_curve" in posterior:
            dim = str(posterior["cluster_curve"].dims[-1])
            along = dim.removeprefix("curve_")
            curves, own = (posterior[name].rename({dim: along}) for name in ("cluster_curve", "series_curve"))
            curves = curves.rename("Age pattern" if along == "age" else "Trend, at the mean speed")
        else:
            curves = next(
                one for one in posterior.values() if "cluster" in one.dims and {"age", "year"} & set(one.dims)
            )
            own = xr.dot(weights, curves, dim="cluster")
        draws = {"memberships": weights, "belonging": self._belonging, "curves": curves, "own": own}
        return xr.Dataset(draws, attrs={"subject": self._estimate.structure.spec.name, "curve": curves.name})
