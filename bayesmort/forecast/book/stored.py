"""A book's estimate as groups of a netCDF file, beside those of its national fit."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from bayesmort._dimensions import CELL_DIMS, SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.book import review
from bayesmort.forecast.book.estimate import METHOD, BookEstimate, approximation_around, poisson_likelihood
from bayesmort.forecast.book.matching import Match
from bayesmort.forecast.book.terms import HALF_LIFE_SPREAD, as_argument, book_layer, checked_priors
from bayesmort.forecast.book.years import odd_years
from bayesmort.forecast.projection import Projection
from bayesmort.inference.ratios.draws import Draws
from bayesmort.inference.ratios.posterior import Approximation
from bayesmort.inference.sampler.diagnostics import Diagnostics

# The coefficients mean what `book_layer` makes of them, so a change to its shapes or knots is a new format.
FORMAT_VERSION = 2
_SETTINGS = ("seed", "digest", "every_year", "open_share", "centred")
_VERDICT = ("problems", "notes", "min_ess", "overdispersion")


def as_groups(estimate: BookEstimate) -> dict[str, xr.Dataset]:
    """The draws and the pooled experience. The approximation's fitted cells would give the exact ones back."""
    estimate = estimate.shareable
    found, match = estimate.approximation, estimate.match
    record = {
        "format": FORMAT_VERSION,
        **{name: getattr(estimate, name) for name in _SETTINGS},
        "priors": as_argument(estimate.means),
        "shocks": list(estimate.shocks.items()),
        "populations": match.populations,
        "inflation": found.inflation,
        "noise": found.noise,
        **{name: getattr(estimate.diagnostics, name) for name in _VERDICT},
    }
    # The record is a variable and not an attribute, so that the file's checksum covers it.
    book: dict[str, tuple] = {"record": ("line", [json.dumps(record)]), "national": (CELL_DIMS, found.given)}
    book["coefficients"] = (*SERIES_DIMS, "sample", "coefficient"), estimate.draws.coefficients
    book["values"] = ("hyperparameter", "sample"), list((values := estimate.draws.values).values())
    return {"book": xr.Dataset(book, {"hyperparameter": list(values)}), "experience": match.data.to_dataset()}


def from_groups(tree: xr.DataTree, nation: Projection) -> BookEstimate:
    book = tree["book"].to_dataset()
    record = json.loads(book["record"].item())
    if record["format"] > FORMAT_VERSION:
        raise BayesmortError(f"its book has format {record['format']}, from a newer bayesmort. Upgrade bayesmort.")
    match = Match(nation, MortalityData.from_dataset(tree["experience"].to_dataset()), record["populations"])
    means = checked_priors(record["priors"])
    if record["format"] == 1:
        return _of_format_1(book, record, match, means)
    values = dict(zip(book["hyperparameter"].values.tolist(), book["values"].values, strict=True))
    draws, shocks = Draws(book["coefficients"].values, values), dict(record["shocks"])
    layer, national = book_layer(match, means, shocks), book["national"].values
    found = approximation_around(draws, layer, match.data, national, record["inflation"], record["noise"])
    settings: dict[str, Any] = {"centred": False} | {name: record[name] for name in _SETTINGS if name in record}
    verdict: dict[str, Any] = {name: tuple(own) if isinstance(own := record[name], list) else own for name in _VERDICT}
    diagnostics = Diagnostics(METHOD, **verdict)
    return BookEstimate(match, means, shocks, found, draws, **settings, is_pooled=True, diagnostics=diagnostics)


def _of_format_1(book: xr.Dataset, record: dict[str, Any], match: Match, means: dict[str, float]) -> BookEstimate:
    """It holds the exact experience, an approximation to each cell's own effective counts, and normal scores."""
    # These sentences counted the deaths in money, which could be one pension.
    left_out = tuple(re.sub(r", with [\d,]+ of [\d,]+ deaths", "", text) for text in record["left_out"])
    scores = book["scale_scores"].clip(-8, 8).to_pandas()
    multiples = (-log_ndtr(-scores)).assign(half_life=np.exp(HALF_LIFE_SPREAD * scores["half_life"]))
    layer, likelihood = book_layer(match, means, {}), poisson_likelihood(match.data.effective_counts())
    values = {name: means[name] * np.array(multiples.get(name, np.zeros(len(scores)))) for name in layer.priors}
    national, centre, fitted = (
        book[name].values.reshape(match.data.mask.shape) for name in ("national", "centre", "fitted")
    )
    fields = {name: record[name] for name in ("inflation", "noise", "effective_size", "settled")}
    found = Approximation(layer, likelihood, national, centre, likelihood.observed.deaths - fitted, fitted, **fields)
    draws, digest = Draws(book["coefficients"].values, values), match.data.fingerprint()
    estimate = BookEstimate(match, means, {}, found, draws, record["seed"], digest, False, 1, centred=False)
    advice = "Fit the book again, which leaves that year out."
    return review.diagnosed(estimate, left_out, odd_years(match, found, {}), advice)
