"""A fit's populations or sexes taken together."""

from collections.abc import Callable

from bayesmort._dimensions import runs
from bayesmort.api.forecast import Forecast
from bayesmort.api.result import Result
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.total import Totalled
from bayesmort.report import display


class Total(Result, display.Displayed):
    """The fitted rates of several series together, with their life tables and forecast. Made by `Fit.total`."""

    def __init__(self, totalled: Totalled, forecast: Callable[..., Forecast]) -> None:
        self._projection, self._forecast = totalled, forecast

    @property
    def data(self) -> MortalityData:
        """The summed counts. A cell is masked where one of its parts is."""
        return self._projection.data

    def forecast(self, horizon: int | None = None, seed: int | None = None, **options: object) -> Forecast:
        """The total of the fit's forecast. The arguments are `Fit.forecast`'s."""
        return self._forecast(horizon, seed, **options)

    def _description(self) -> tuple[str, list[display.Section]]:
        cells = self.data.mask
        facts = {
            "total": self._projection.assumptions()["total"],
            "populations": listed(cells["population"].values.tolist()),
            "sexes": listed(cells["sex"].values.tolist()),
            "years": runs(cells["year"]),
        }
        return f"Fit of {self._projection.name}", [("", facts)]
