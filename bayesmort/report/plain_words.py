"""The dates, assumptions and caveats, as a trustee would be told them."""

import re
from typing import cast

from bayesmort._dimensions import runs
from bayesmort.actuarial.dates import in_words
from bayesmort.actuarial.scheme import Scheme
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.long_term import rate_in_words
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid, excluded_years, last_fitted_year, shock_years

_CODE = re.compile(r"\w=|\w\(|[a-z]\.[a-z_]{2}|--[a-z]")


def assumptions(scheme: Scheme, with_members: bool) -> dict[str, str]:
    basis, terms, percents = scheme.basis, scheme.members.terms, scheme.members.percents
    rows = {
        "Valuation date": in_words(basis.date),
        **_mortality(basis.projection),
        "Interest": basis.curve.describe().removesuffix(" interest").capitalize()
        + " a year" * (basis.curve.spots.size == 1),
        "Payments": f"{terms['frequency']} a year, in {'advance' if terms['timing'] == 'due' else 'arrears'}",
        "Increases": f"{100 * terms['escalation']:g}% a year in payment"
        + f", and {100 * terms['revaluation']:g}% before it" * with_members,
    }
    if (percents != 100).any():
        shares = dict(zip(scheme.members.labels("sex"), percents / 100, strict=True))
        rows["Share of these rates used"] = rate_in_words(shares)
    return rows


def _mortality(projection: Projection) -> dict[str, str]:
    (nation, data), *books = projection.observed_lives()
    rows, view = {}, projection.recipe().forecast or {}
    if data.mask.any():
        grid, seen = age_grid(nation), data.mask.any(("population", "sex", "age"))
        where = listed(data.mask["population"].values.tolist())
        rows["Population data"] = (
            f"Deaths in {where}, {runs(seen['year'][seen])}, ages {grid.label(0)} to {grid.label(-1)}"
        )
    if table := projection.assumptions().get("base_table"):
        rows["Mortality today"] = table
    elif books:
        years, weight = runs(books[-1].data.mask["year"]), "the population's rates, as far as they differ from them"
        rows["Mortality today"] = f"The scheme's own deaths in {years} adjust {weight}"
    elif data.mask.any():
        rows["Mortality today"] = "That of the population, with no allowance for a scheme's own experience"
    if not projection.specs:
        future = f"As given, by {projection.name}"
    elif (rate := view.get("long_term_rate")) is None:
        future = f"As the model ({projection.name.replace('_', ' ')}) finds it, with no long-term rate imposed"
    else:
        pace = rate_in_words(cast("float | dict[str, float]", rate))
        future = f"Moves from its present pace to {pace} a year over {view['convergence_years']} years"
    rows["Future improvement"] = future
    unusual = shock_years(projection) | excluded_years(projection)
    if struck := sorted(year for year in unusual if year <= last_fitted_year(projection)):
        rows["Unusual years"] = f"Any excess deaths in {runs(struck)} are taken to pass, and are kept out of the trend"
    return rows


def without_code(caveat: str) -> str:
    """Its sentences that say what is wrong, without those that say what to type."""
    kept = [sentence for sentence in re.split(r"(?<=\.)\s+", caveat) if not _CODE.search(sentence)]
    return " ".join(kept).replace("_", " ") or "A technical warning needs the actuary's attention."
