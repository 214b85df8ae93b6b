"""A covariate's term: an age pattern times an observed path, which walks on into the future."""

from typing import ClassVar, Self

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import Document, TomlTable, needed, plain
from bayesmort.backends.arrays import NUMPY, Array, Arrays
from bayesmort.modelling.factors.age import AgeFactor
from bayesmort.modelling.factors.paths import ObservedPath, Path
from bayesmort.modelling.parameters.variables import Values
from bayesmort.modelling.processes.arima import Arima
from bayesmort.modelling.processes.base import TimeFactor
from bayesmort.modelling.terms.base import ModelLayout, registered
from bayesmort.modelling.terms.index import PathTerm, read_named


def _tables(document: Document, option: str) -> list[Document]:
    found = [term for term in document["terms"].values() if "covariate" in term]
    return needed(document, found, option, "a covariate, such as acf3_gdp")


def _rename(document: Document, name: object) -> None:
    term = _tables(document, "covariate")[0]
    term["covariate"]["name"], term["age"]["name"] = name, f"{name}_loading"


def _take_log(document: Document, log: object) -> None:
    for term in _tables(document, "log_covariate"):
        term["covariate"]["log"] = plain(log)


@registered
class Covariate(PathTerm):
    key = "covariate"
    keys = ("name", "log")
    options: ClassVar = {"covariate": _rename, "log_covariate": _take_log}

    @classmethod
    def read(cls, name: str, age: AgeFactor, table: TomlTable, document: TomlTable) -> Self:
        own = read_named(table[cls.key], f"[terms.{name}] {cls.key}", log=bool)
        time = TimeFactor(**own, by=("population",), process=Arima(), correlate=("series",), observed=True)
        return cls(name, age, time)

    def path(self, layout: ModelLayout) -> Path:
        grid, name = layout.grid, self.time.name
        observed = layout.data.covariate(name, grid.years).values
        for population, path in zip(grid.populations, observed, strict=True):
            if np.ptp(path) == 0:
                raise BayesmortError(f"{name} never changes in {population}, so its effect cannot be estimated.")
            if self.time.log and (path <= 0).any():
                raise BayesmortError(f"{name} is not always positive in {population}, so it has no logarithm.")
        # One layout, so that sums round alike before and after saving.
        observed = np.ascontiguousarray(observed[:, None, None, :])
        unit = 1.0 if (observed > 0).all() else float(np.diff(observed).std() / 0.015 or 1.0)
        return ObservedPath(self.setting(layout, unit), observed)

    def fitted_time(self, xp: Arrays, layout: ModelLayout, values: Values) -> Array:
        return self._path(layout).standardise(NUMPY, self._path(layout).observed)

    def future_time(self, xp: Arrays, layout: ModelLayout, values: Values, years: np.ndarray) -> Array:
        return self._path(layout).standardise(xp, values[f"{self.time.name}_future"])

    def describe_time(self) -> str:
        return f"observed, then {super().describe_time()}"

    def _path(self, layout: ModelLayout) -> ObservedPath:
        path = layout.paths[self.name]
        assert isinstance(path, ObservedPath)
        return path
