"""Where a forecast came from: its data, model, priors and diagnostics, and how to make it again."""

import datetime
import json
import os
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from bayesmort.data.display import description_of
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.projection import Projection, Recipe
from bayesmort.forecast.record import BAYESIAN_METHODS, IMPORTED
from bayesmort.report import page
from bayesmort.report.display import describe_spec, term_table
from bayesmort.report.page import Html
from bayesmort.report.privacy import without_statuses

# Which section shows an assumption, by a word in its name. The rest describe the model.
_PLACES = {"prior of": "priors", "diagnostics": "diagnostics", "hash": "again", "seed": "again", "versions": "again"}


class Provenance:
    """Every one of the projection's assumptions is shown once."""

    def __init__(self, projection: Projection) -> None:
        self._projection = projection
        # By the prefix that a stack gives to its members' assumptions.
        self._specs = {f"{label}: " if label else "": spec for label, spec in projection.specs.items()}
        self._stated: dict[str, dict[str, str]] = {place: {} for place in ("model", *_PLACES.values())}
        for name, text in projection.assumptions().items():
            if (own := name.split(": ")[-1]) != "spec":
                place = next((place for word, place in _PLACES.items() if word in own), "model")
                caption = name.replace("prior of ", "") if place == "priors" else name.replace("_", " ")
                self._stated[place][caption] = text
        self.diagnostics = self._stated["diagnostics"]

    def data(self) -> list[Html]:
        data = self._projection.observed_lives()[0].data
        described = description_of(data.arrays)
        if not data.mask.any():
            described = {name: described[name] for name in ("populations", "sexes", "ages")}
            described["deaths"] = "none: the rates were given"
        return [page.heading("Fitted"), page.facts(described)]

    def model(self) -> list[Html]:
        rows, terms = dict(self._stated["model"]), []
        for member, spec in self._specs.items():
            header, factors = term_table(spec, bayesian=rows.get(f"{member}method") in (*BAYESIAN_METHODS, IMPORTED))
            frame = pd.DataFrame(factors, columns=[name.capitalize() for name in header])
            terms += [page.heading(f"{member}Terms"), page.table(frame.set_index(frame.columns[0]), numbers=False)]
            described = {f"{member}{name}": text for name, text in describe_spec(spec).items()}
            rows = {name: rows[name] for name in rows if name == "model"} | described | rows | described
        return [page.facts(rows), *terms]

    def priors(self) -> list[Html]:
        rows = self._stated["priors"]
        return [page.facts(rows) if rows else page.paragraph("None: these rates do not come from a Bayesian fit.")]

    def again(
        self, horizon: int, arguments: Mapping[str, object], command: str | None, digests: Mapping[str, str]
    ) -> list[Html]:
        script = _script(self._projection.recipe(), horizon, arguments)
        parts = [
            page.paragraph("The same files, seeds and versions give the same figures. The hashes are of what was read.")
        ]
        parts += [page.heading("On the command line"), page.code(without_statuses(command))] if command else []
        parts += [page.heading("In Python"), page.code(script)]
        for member, spec in self._specs.items():
            toml = tomli_w.dumps(json.loads(spec.document, object_hook=_without_nulls))
            # A line for each number of an array would fill pages of print.
            toml = re.sub(r"(?<=\[)\n +|,\n *(?=\])|(?<=,)\n +(?= )", "", toml)
            parts += [page.heading(f"{member}model.toml"), page.code(toml)]
        return [*parts, page.heading("Seeds, hashes and versions"), page.facts({**self._stated["again"], **digests})]


def _script(recipe: Recipe, horizon: int, arguments: Mapping[str, object]) -> str:
    def call(name: str, *given: str, **options: object) -> str:
        return f"{name}({', '.join([*given, *(f'{key}={_python(key, value)}' for key, value in options.items())])})"

    lines = ["import bayesmort as bm", ""]
    if recipe.fit is not None:
        if recipe.fit:
            lines += ["# bm.load of the saved fit is exact. A refit also needs any other sampler settings you gave."]
            lines += [f'fit = bm.model("model.toml").{call("fit", "data", **recipe.fit)}']
        else:
            lines += ["# The model was edited or sampled in PyMC, and model.toml holds none of that code."]
            lines += ['fit = bm.load("the saved fit")']
        lines += [f"book = {call('fit.book', 'experience', **recipe.book)}"] if recipe.book else []
        source = "book" if recipe.book else "fit"
        lines += [f"forecast = {call(f'{source}.forecast', str(horizon), **recipe.forecast or {})}"]
    else:
        lines += [f"# Make the forecast for {horizon} years, from the models and seeds that this page states."]
    lines += [f"forecast = {call(f'forecast.{method}', **options)}" for method, options in recipe.methods]
    return "\n".join([*lines, call("forecast.report", **arguments)])


def _python(name: str, value: object) -> str:
    """A value as one would type it.

    One that is too large for that, or is people's own data, goes by its argument's name.
    """
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, datetime.date | np.datetime64):
        return repr(str(value)[:10])
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if name in ("members", "statuses") and not isinstance(value, str):
        return name
    if value is ... or isinstance(value, pd.DataFrame | pd.Series | xr.DataArray) or hasattr(value, "read"):
        return name
    text = "bm." * isinstance(value, Kannisto) + repr(value)
    return text if isinstance(value, str) or (len(text) < 300 and "array(" not in text and "\n" not in text) else name


def _without_nulls(table: dict[str, object]) -> dict[str, object]:
    """TOML has none, and a key that is left out means the same."""
    return {key: value for key, value in table.items() if value is not None}
