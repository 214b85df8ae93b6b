"""The scores of a backtest, and their summaries."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort import plots
from bayesmort._dimensions import CELL_DIMS, runs
from bayesmort._errors import BayesmortError, warn
from bayesmort.demography.arguments import among, one_of
from bayesmort.evaluation.baselines import CLASSICAL_LEE_CARTER, PER_AGE_DRIFT
from bayesmort.evaluation.store import Outcome
from bayesmort.inference.scores.point import point_measures
from bayesmort.inference.scores.probabilistic import LEVELS
from bayesmort.inference.scores.weights import stacking_weights
from bayesmort.report.display import Displayed, Section, TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECONSTRUCTION = " (reconstruction)"
_CELL = ["origin", *CELL_DIMS]
_GROUPS = [*_CELL, "horizon"]
_COVERAGES = [f"coverage_{level}" for level in LEVELS]
_SCORES = ["crps", "log_score", *_COVERAGES, *(f"interval_score_{level}" for level in LEVELS)]
_HEADLINE = ["crps", "crps_ratio", "log_score", *_COVERAGES, "mape", "doubtful", "failed"]
# Each quantity's name in a figure, and its unit.
_QUANTITIES = {
    "rates": ("log death rates", "log rate"),
    "life_expectancy": ("period life expectancy", "years"),
    "survival": ("cohort survival", "probability"),
    "annuity": ("annuity values", "years' purchase"),
}


class Backtest(Displayed):
    """Forecasts from past origins, scored on what came next. Made by `bayesmort.backtest`."""

    def __init__(self, done: Mapping[tuple[str, int, str], Outcome], unscored: str = "") -> None:
        """`done` is by model, origin and method."""
        self._unscored = unscored
        self._runs = pd.DataFrame([_describe(*run, outcome) for run, outcome in done.items()])
        self._labels = self._runs["model"].unique().tolist()
        scored = {run[:2]: outcome.value for run, outcome in done.items() if outcome.error is None}
        self._tables = {}
        for of in _QUANTITIES:
            each = {run: scores[of].to_dataset().to_dataframe(CELL_DIMS) for run, scores in scored.items()}
            cells = pd.concat(each, names=["model", "origin"]).dropna(subset="observed").reset_index()
            cells.insert(len(_GROUPS), "horizon", cells["year"] - cells["origin"])
            self._tables[of] = cells.astype(dict.fromkeys(["model", "population", "sex"], "str"))

    @property
    def rates(self) -> pd.DataFrame:
        """One row for each model, origin and unmasked held-out cell.

        `observed` and `predicted` (the median) are central death rates. `log_score` is minus the log probability of
        the observed deaths. `log_error` (observed minus median), `crps`, `pit`, `coverage_*` and `interval_score_*`
        are of log((deaths + 0.5) / exposure), with the likelihood's noise in the prediction.
        """
        return self._tables["rates"].copy()

    @property
    def life_expectancy(self) -> pd.DataFrame:
        """Like `rates`, in years of period life expectancy, for each series and year that has all the ages needed.

        Observed and predicted deaths go through the same life table, so the intervals include the counts' noise.
        """
        return self._tables["life_expectancy"].copy()

    @property
    def survival(self) -> pd.DataFrame:
        """Like `life_expectancy`, for the chance that a life of `age` just after the origin outlives `year`.

        A cohort is followed until it leaves the closed ages or meets a masked cell.
        """
        return self._tables["survival"].copy()

    @property
    def annuity(self) -> pd.DataFrame:
        """Like `survival`, for the present value of 1 at the end of each year that the life survives, up to `year`."""
        return self._tables["annuity"].copy()

    @property
    def runs(self) -> pd.DataFrame:
        """One row for each model and origin: its method, whether its diagnostics were `ok`, its warnings or error."""
        return self._runs.copy()

    @property
    def failures(self) -> pd.DataFrame:
        """The model, origin and error of each fit that failed."""
        return self._runs.loc[self._runs["error"] != "", ["model", "origin", "error"]].reset_index(drop=True)

    def summary(
        self, by: str | Iterable[str] | None = None, *, of: str = "rates", reference: str | None = None
    ) -> pd.DataFrame:
        """Each model's mean scores, best first. Lower is better, but for coverage, which should be near its level.

        Parameters
        ----------
        by
            Also split by any of "origin", "population", "sex", "age", "year" and "horizon".
        of : {"rates", "life_expectancy", "survival", "annuity"}
            What was forecast.
        reference
            The model by whose CRPS, on the same cells, `crps_ratio` divides. By default classical Lee-Carter, or
            without it the first model.

        Returns
        -------
        pandas.DataFrame
            Indexed by model and `by`. `failed` counts the origins at which a model failed: its means are then over
            other cells than the rest's, and it is listed after them. `doubtful` counts those at which it was scored
            although it did not pass its diagnostics.
        """
        cells = self._table(of)
        splits = among("column to summarise by:", by, [*_GROUPS, "model"]) if by else []
        keys = list(dict.fromkeys(["model", *splits]))
        base = cells.loc[cells["model"] == self._reference(reference), [*_CELL, "crps"]]
        cells = cells.merge(base.rename(columns={"crps": "base"}), on=_CELL, how="left")
        cells["matched"] = cells["crps"].where(cells["base"].notna())

        groups = cells.groupby(keys)
        table = groups[[name for name in _SCORES if name in cells]].mean()
        table.insert(1, "crps_ratio", groups["matched"].mean() / groups["base"].mean())
        table = table.join(point_measures(cells, keys)).assign(cells=groups.size())
        failed = self._runs["error"] != ""
        counts = pd.DataFrame({"doubtful": ~self._runs["ok"] & ~failed, "failed": failed})
        counts = counts.groupby(self._runs["model"], sort=False).sum()
        overall = cells.groupby("model")[["matched", "base"]].mean()
        order = counts.assign(ratio=overall["matched"] / overall["base"]).sort_values(["failed", "ratio"]).index
        table = table.reindex(order, level="model" if keys[1:] else None)
        return table.fillna({"cells": 0}).astype({"cells": int}).join(counts)

    def weights(self, models: Iterable[str] | None = None) -> pd.Series:
        """Stacking weights: the mixture of the models with the best log score on the held-out cells.

        Parameters
        ----------
        models
            Labels to weight. By default all but the baselines and reconstructions.
        """
        if models is None:
            baselines = (CLASSICAL_LEE_CARTER, PER_AGE_DRIFT)
            models = [label for label in self._labels if label not in baselines and not label.endswith(RECONSTRUCTION)]
        chosen = self._chosen(models)
        for label in chosen:
            if label.endswith(RECONSTRUCTION):
                raise BayesmortError(
                    f"{label!r} knew the future covariates, so its scores overstate its forecasts. "
                    "Take weights from a backtest without observed_covariates."
                )
        scores = self._tables["rates"].pivot(index=_CELL, columns="model", values="log_score").reindex(columns=chosen)
        failures = self.failures[self.failures["model"].isin(chosen)]
        failed = ", ".join(f"{row.model} from {row.origin}" for row in failures.itertuples())
        if scores.dropna().empty:
            raise BayesmortError(f"There is no origin at which all these models ran ({failed} failed). Leave some out.")
        if failed:
            warn(f"The weights rest only on the origins at which every model ran: {failed} failed.")
        return pd.Series(stacking_weights(-scores.dropna().to_numpy()), pd.Index(chosen, name="model"), name="weight")

    def plot_skill(
        self, models: Iterable[str] | None = None, *, of: str = "rates", reference: str | None = None
    ) -> "Figure":
        """Each model's CRPS by years ahead, by itself and over the reference's. Arguments are as in `summary`."""
        table, (quantity, unit) = self._for_plot("horizon", models, of, reference), _QUANTITIES[of]
        panels = {
            f"CRPS ({unit})": table["crps"],
            f"Over the CRPS of {self._reference(reference)}": table["crps_ratio"],
        }
        subtitle = f"Lower is better. {self._scope()}."
        return plots.error_chart(panels, 1, f"Forecast error in {quantity}", subtitle, "Years ahead")

    def plot_calibration(self, models: Iterable[str] | None = None, *, of: str = "rates") -> "Figure":
        """How often central intervals held what was observed: by their level, and for 95% by years ahead."""
        table = self._for_plot("horizon", models, of)
        return plots.calibration_chart(self._table(of), table, _QUANTITIES[of][0], self._scope())

    def plot_error_by_age(self, models: Iterable[str] | None = None) -> "Figure":
        """Each model's CRPS and bias of log death rates, by age."""
        bias = self._tables["rates"].groupby(["model", "age"])["log_error"].mean()
        table = self._for_plot("age", models, "rates").assign(bias=bias)
        panels = {"CRPS": table["crps"], "Bias: observed minus forecast": table["bias"]}
        subtitle = f"A bias below zero means that mortality turned out lower than forecast. {self._scope()}."
        return plots.error_chart(panels, 0, "Forecast error in log death rates, by age", subtitle, "Age")

    def _for_plot(self, by: str, models: Iterable[str] | None, of: str, reference: str | None = None) -> pd.DataFrame:
        table = self.summary(by, of=of, reference=reference)
        # In the order given, not by rank, so that a model has one colour in every figure.
        scored = [label for label in self._chosen(models) if label in table.index]
        if not scored:
            raise BayesmortError("These models failed at every origin, so there is nothing to plot. See .failures.")
        return table.loc[scored]

    def _chosen(self, models: Iterable[str] | None) -> list[str]:
        return among("label in this backtest:", self._labels if models is None else models, self._labels)

    def _table(self, of: str) -> pd.DataFrame:
        if self._tables[one_of("quantity, of=", of, self._tables)].empty:
            if of != "life_expectancy":
                raise BayesmortError("No cohort was scored. That needs its age, unmasked, in the year after an origin.")
            raise BayesmortError(
                "No life expectancy was scored. It needs an unbroken range of ages that reaches old age, and held-out "
                "years in which none of those ages is masked."
            )
        return self._tables[of]

    def _reference(self, reference: str | None) -> str:
        if reference is not None:
            return self._chosen([reference])[0]
        scored = self._runs.loc[self._runs["error"] == "", "model"].tolist()
        return CLASSICAL_LEE_CARTER if CLASSICAL_LEE_CARTER in scored else scored[0]

    def _scope(self) -> str:
        cells = self._tables["rates"]
        ahead = int(cells["horizon"].max())
        series = len(cells[["population", "sex"]].drop_duplicates())
        return (
            f"{series} series, ages {cells['age'].min()}-{cells['age'].max()}, forecast from "
            f"{runs(np.unique(cells['origin']))}, up to {ahead} year{'s' * (ahead > 1)} ahead"
        )

    def _description(self) -> tuple[str, list[Section]]:
        table = self.summary()[_HEADLINE].reset_index().map(_text)
        scores = TextTable(tuple(table), list(table.itertuples(index=False)))
        title = f"Backtest: {self._scope()}; CRPS ratio to {self._reference(None)}"
        return title, [("", scores), ("", {"shocks": self._unscored} if self._unscored else {})]


def _text(value: object) -> str:
    return format(value, ".3f" if abs(value) < 1e6 else ".1e") if isinstance(value, float) else str(value)


def _describe(model: str, origin: int, method: str, outcome: Outcome) -> dict[str, object]:
    return {
        "model": model,
        "origin": origin,
        "method": method,
        "reconstruction": model.endswith(RECONSTRUCTION),
        "ok": outcome.error is None and bool(outcome.value.attrs["ok"]),
        "seconds": outcome.seconds,
        "reused": outcome.reused,
        "warnings": "\n".join(outcome.warnings),
        "error": outcome.error or "",
    }
