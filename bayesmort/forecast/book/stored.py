"""A book's estimate as groups of a netCDF file, beside those of its national fit."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.book import review
from bayesmort.forecast.book.estimate import BookEstimate
from bayesmort.forecast.book.matching import Match
from bayesmort.forecast.book.posterior import Approximation, Draws, Posterior
from bayesmort.forecast.book.terms import checked_priors
from bayesmort.forecast.book.years import odd_years
from bayesmort.forecast.projection import Projection
from bayesmort.inference.sampler.diagnostics import Diagnostics

# The coefficients mean what `Terms` makes of them, so a change to its shapes or knots is a new format.
FORMAT_VERSION = 2
_VERDICT = ("problems", "notes", "min_ess", "overdispersion")


def as_groups(estimate: BookEstimate, diagnostics: Diagnostics) -> dict[str, xr.Dataset]:
    """The draws and the pooled experience. The approximation's fitted cells would give the exact ones back."""
    estimate = estimate.shareable
    found, match, terms = estimate.approximation, estimate.match, estimate.posterior.terms
    record = {
        "format": FORMAT_VERSION,
        "seed": estimate.seed,
        "digest": estimate.digest,
        "every_year": estimate.every_year,
        "open_share": estimate.open_share,
        "priors": terms.priors,
        "shocks": list(terms.shocks.items()),
        "populations": match.populations,
        "inflation": found.inflation,
        "noise": found.noise,
        **{name: getattr(diagnostics, name) for name in _VERDICT},
    }
    arrays = {
        "national": (("population", "sex", "cell"), found.national),
        "coefficients": (("population", "sex", "sample", "coefficient"), estimate.draws.coefficients),
        "scale_scores": (("sample", "scale"), estimate.draws.scores),
        # A variable and not an attribute, so that the file's checksum covers it.
        "record": ("line", np.array([json.dumps(record)])),
    }
    return {"book": xr.Dataset(arrays, {"scale": terms.names}), "experience": match.data.to_dataset()}


def from_groups(tree: xr.DataTree, nation: Projection) -> tuple[BookEstimate, Diagnostics]:
    book = tree["book"].to_dataset()
    record = json.loads(book["record"].item())
    if record["format"] > FORMAT_VERSION:
        raise BayesmortError(f"its book has format {record['format']}, from a newer bayesmort. Upgrade bayesmort.")
    match = Match(nation, MortalityData.from_dataset(tree["experience"].to_dataset()), record["populations"])
    draws = Draws(book["coefficients"].values, book["scale_scores"].values)
    if record["format"] == 1:
        return _of_format_1(book, record, match, draws)
    posterior = Posterior(match, checked_priors(record["priors"]), dict(record["shocks"]))
    found = posterior.around(draws, book["national"].values, record["inflation"], record["noise"])
    verdict: dict[str, Any] = {name: tuple(own) if isinstance(own := record[name], list) else own for name in _VERDICT}
    estimate = BookEstimate(
        posterior,
        found,
        nation,
        draws,
        record["seed"],
        record["digest"],
        record["every_year"],
        record["open_share"],
        is_pooled=True,
    )
    return estimate, Diagnostics(review.METHOD, **verdict)


def _of_format_1(book: xr.Dataset, record: Any, match: Match, draws: Draws) -> tuple[BookEstimate, Diagnostics]:
    """It holds the exact experience and the approximation, fitted to each cell's own effective counts."""
    # These sentences counted the deaths in money, which could be one pension.
    left_out = tuple(re.sub(r", with [\d,]+ of [\d,]+ deaths", "", text) for text in record["left_out"])
    match = replace(match, left_out=left_out)
    posterior = Posterior(match, checked_priors(record["priors"]), {}, match.data.effective_counts())
    fields = {name: record[name] for name in ("inflation", "noise", "effective_size", "settled", "flattening")}
    fields |= {name: book[name].values for name in ("national", "centre", "fitted")}
    found = Approximation(**fields, scores=book["scale_points"].values)
    estimate = BookEstimate(
        posterior, found, match.nation, draws, record["seed"], match.data._digest(), every_year=False, open_share=1
    )
    odd = [f"{one.finding} Fit the book again, which leaves that year out." for one in odd_years(posterior, found)]
    return estimate, review.diagnose(estimate, odd)
