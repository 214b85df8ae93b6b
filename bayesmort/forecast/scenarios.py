"""Future covariates: the user's scenario paths in place of the model's own forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, unknown, warn
from bayesmort.backends.arrays import NUMPY
from bayesmort.forecast.projection import Extrapolation
from bayesmort.modelling.factors.paths import ObservedPath
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.structure.predictor import Structure

# A forecast is far outside the fitted range once it has left it by this many times the range's width.
_FAR = 1.5


class Scenarios:
    def __init__(self, structure: Structure, given: Mapping[str, Any] | pd.DataFrame | None) -> None:
        self._grid = structure.grid
        self._paths = {path.name: path for path in structure.paths.values() if isinstance(path, ObservedPath)}
        if isinstance(given, pd.DataFrame):
            given = dict.fromkeys(self._paths or ["gdp"], given)
        if given is not None and not isinstance(given, Mapping):
            raise BayesmortError(
                "covariates must be a DataFrame with the columns population, year and the covariate, or a dict such as "
                f"{{'gdp': frame}}, not {type(given).__name__}."
            )
        self._given, self._data, self._warned = list(given or {}), structure.data, False
        for name, path in (given or {}).items():
            if name not in self._paths:
                raise unknown(f"covariate of {structure.spec.name}:", name, self._paths)
            self._data = self._data.with_covariate(name, path)

    def applied(self, values: Values, horizon: int) -> Values:
        """The values with each scenario in place; an error names any year or population that it lacks."""
        values, years = dict(values), self._grid.years[-1] + np.arange(1, horizon + 1)
        for name in self._given:
            scenario = self._data.covariate(name, years).values
            if self._paths[name].time.log and (scenario <= 0).any():
                raise BayesmortError(f"The scenario for {name} is not always positive, so it has no logarithm.")
            values[f"{name}_future"] = scenario[:, None, None, :]
        if not self._warned and (far := self.extrapolations(values)):
            self._warned = True
            warn(far[0].message)
        return values

    def assumptions(self) -> dict[str, str]:
        return {f"future {name}": "the user's scenario" if name in self._given else "forecast" for name in self._paths}

    def extrapolations(self, values: Values) -> list[Extrapolation]:
        """Where the covariates in `values` leave their fitted ranges far behind, the earliest first."""
        found = []
        for path in self._paths.values():
            future, fitted = values[f"{path.name}_future"], path.standardise(NUMPY, path.observed)
            ahead = path.standardise(NUMPY, np.median(future, axis=0) if future.ndim > 4 else future)
            low, high = fitted.min(axis=-1, keepdims=True), fitted.max(axis=-1, keepdims=True)
            far = (np.maximum(ahead - high, low - ahead) > _FAR * (high - low))[:, 0, 0]
            mend = "Use a shorter horizon" if path.time.log else "Use log_covariate=True or a shorter horizon"
            for row in np.flatnonzero(far.any(axis=1)):
                population, year = str(self._grid.populations[row]), int(self._grid.years[-1] + 1 + far[row].argmax())
                message = (
                    f"From {year}, {path.name} in {population} lies far outside the range that the model was fitted "
                    f"on, so its effect is an extrapolation. {mend}."
                )
                found.append(Extrapolation(path.name, population, year, message))
        return sorted(found, key=lambda one: one.year)
