"""A book's deaths against those that its nation's rates expect, from its pooled experience."""

import pandas as pd

from bayesmort.data.amounts import death_sizes
from bayesmort.data.display import description_of
from bayesmort.data.pooling import FEWEST_PEOPLE, dead_people
from bayesmort.data.tabulating import weight_of
from bayesmort.forecast.book.projection import BookProjection, describe
from bayesmort.forecast.book.review import actual_and_expected, points
from bayesmort.forecast.projection import Projection
from bayesmort.plots.book import ratio_chart
from bayesmort.report import page
from bayesmort.report.page import Html

_LEVEL, _AGE_BAND = 0.95, 5


def book_sections(projection: Projection, populations: list[str]) -> tuple[list[Html], list[Html]]:
    """The data of any book behind the projection, and their review, in which only these `populations` are drawn."""
    if not isinstance(book := projection.observed_lives()[-1].projection, BookProjection):
        return [], []
    data, about = book.estimate.match.data, describe(book.estimate)
    rows = {name: about[name] for name in ("groups", "experience")}
    if data.mask.any() and (data.has_lives or not data.by_amounts):
        rows["deaths"] = description_of(data.by_lives().arrays)["deaths"]
    facts = [page.heading("The scheme's experience"), page.facts(rows | {"weighted by": weight_of(data)})]
    return facts, [page.heading("The scheme against its nation"), *_review(book, populations)]


def _review(book: BookProjection, populations: list[str]) -> list[Html]:
    if not (data := book.estimate.match.data).mask.any():
        return [page.note(f"No group has {FEWEST_PEOPLE} deaths, so the experience is not shown.")]
    rows = actual_and_expected(book.estimate, ["population", "sex"], _LEVEL).set_index(["population", "sex"])
    shown, counted = data.mask.any(("age", "year")).values, "Effective deaths" if data.by_amounts else "Actual deaths"
    sizes = death_sizes(data)[shown].ravel()

    def interval(*names: str) -> pd.Series:
        return rows[list(names)].apply(lambda row: "{:.1%} ({:.1%}–{:.1%})".format(*row), axis=1)

    counts = {counted: rows["actual"] / sizes, "Expected": rows["expected"] / sizes}
    if data.has_lives:
        counts = {"Deaths": pd.Series([own[own > 0].sum() for own in dead_people(data)[shown]], rows.index), **counts}
    columns = {name: own.map("{:,.0f}".format) for name, own in counts.items()}
    columns["Ratio" + " by amounts" * data.by_amounts] = interval("ratio", "lower", "upper")
    columns["Fitted ratio"] = interval("fitted", "fitted_lower", "fitted_upper")
    along = {
        dim: table[table["population"].isin(populations)].sort_values(dim, kind="stable")
        for dim in ("age", "year")
        for table in [points(book.estimate, dim, _LEVEL, _AGE_BAND)]
    }
    note = (
        "Expected at the nation's rates, with 95% intervals. "
        + "Effective deaths are the number of equal pensions that would say as much as the amounts do. "
        * data.by_amounts
        + f"Ages and years are pooled until they hold {FEWEST_PEOPLE} deaths, and a group with fewer is not shown."
    )
    title = "Actual against expected deaths" + ", by amounts" * data.by_amounts
    chart = [page.figure(ratio_chart(along, title=title, level=_LEVEL))] if len(along["age"]) else []
    return [page.table(pd.DataFrame(columns).rename_axis(index=str.capitalize)), page.note(note), *chart]
