"""A scheme's benefits, as streams of payments on whole ages and in whole years."""

import hashlib
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.benefits.base import BENEFITS
from bayesmort.actuarial.members import COLUMNS, NAMES, Members, MemberTable, MemberTerms, Stream, checked_terms
from bayesmort.actuarial.rating import column_of
from bayesmort.actuarial.repeats import refuse_repeats
from bayesmort.actuarial.valuation import Basis, Valuation
from bayesmort.data.factors import rating_factors
from bayesmort.demography.streams import FOREVER, NOBODY
from bayesmort.forecast.base_tables import FileOptions
from bayesmort.io.readers.options import Options
from bayesmort.io.user_table import read_table

_WHICH, _LIFE = ("first", "second"), ["population", "sex", "age", "percent", "until"]
# More percentages of the table than this are interpolated between steps of this ratio.
_MOST_PERCENTAGES, _PERCENT_STEP = 8, 1.05


class Scheme(Valuation):
    """The members' benefits on a basis.

    A fractional age or time is shared between the whole ones on either side. As an age rises the times until
    retirement and the like fall with it, so that someone of 55.25 who retires at 65 is three parts a life of 55 with
    ten years to wait, and one part a life of 56 with nine. Besides its `member` and `benefit`, a stream has the amount
    that it would be with each member wholly at the `nearest` age, as a simulated life must be.
    """

    def __init__(self, basis: Basis, source: MemberTable, **terms: Unpack[MemberTerms]) -> None:
        terms = checked_terms(terms)
        reading: dict[str, Any] = {name: terms.get(name) for name in FileOptions.__annotations__}
        columns = COLUMNS | {name: others for kind in BENEFITS.values() for name, others in kind.columns.items()}
        dates = [name for name in columns if "date" in name]
        factors = {column_of(one, columns): one for one in rating_factors(basis.projection.data)}
        columns |= {name: () for own in factors for name in (own, f"spouse_{own}") if name not in columns}
        table = read_table(source, "the members", columns, required=["amount"], options=Options(**reading))
        dates = [name for name in dates if name in table and not table.blank(name).all()]
        if dates and not basis.dated:
            raise BayesmortError(
                f"The members have dates ({', '.join(repr(table.heading(name)) for name in dates)}), so their value "
                "depends on the day. Give the valuation date, as in date='2026-12-31'."
            )
        days = dict(zip(dates, table.dates(*dates, order=terms.get("date_order")), strict=True)) if dates else {}
        self.members = members = Members(table, basis.projection.data, basis.date, terms, days, factors)
        kinds = {name: kind for name, kind in BENEFITS.items() if next(iter(kind.columns)) in table}
        parts = _on_whole_ages(members, [(name, one) for name, kind in kinds.items() for one in kind.streams(members)])
        if unused := table.unused(NAMES):
            raise BayesmortError(
                f"In the members, these columns were not used, and may matter: {table.with_hints(unused, columns)}. "
                f"Say in columns= what each is, or that it does not matter, as in columns={dict.fromkeys(unused)}."
            )
        refuse_repeats(members, list(columns))
        super().__init__(basis, *parts)

    def digest(self) -> str:
        """Of what was read, whatever the file's format."""
        frames = self.streams.drop(columns="benefit"), self.lives
        return hashlib.sha256("".join(frame.round(6).to_csv() for frame in frames).encode()).hexdigest()


def _on_whole_ages(members: Members, benefits: list[tuple[str, Stream]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The streams and the lives of a `Valuation`."""
    percents = np.unique([life.percent for _, stream in benefits for life in stream.lives])
    if percents.size > _MOST_PERCENTAGES:
        steps = np.log(percents[[0, -1]] / 100) / np.log(_PERCENT_STEP)
        grid = 100 * _PERCENT_STEP ** np.arange(np.floor(steps[0]), np.ceil(steps[1]) + 1)
        percents = np.union1d(grid, members.percents)
    exact = pd.concat([_rows(one, members, percents).assign(benefit=name) for name, one in benefits], ignore_index=True)
    if exact.empty:
        # Nothing is owed, and a value of zero still needs a life.
        one = _rows(members.pension.but(amount=1.0, start=0, end=1), members, percents)
        exact = one[:1].assign(amount=0.0, benefit="pension")
    streams = pd.concat(_split(exact)).sort_index(kind="stable", ignore_index=True)

    two = streams["second_person"].to_numpy() != NOBODY
    first, second = (streams[["end"]].assign(**{name: streams.pop(f"{n}_{name}") for name in _LIFE}) for n in _WHICH)
    groups = pd.concat([first, second[two]]).groupby(_LIFE)
    rows, lives = groups.ngroup().to_numpy(), groups["end"].max().reset_index()
    streams = streams.assign(first=rows[: len(streams)], second=NOBODY)
    streams.loc[two, "second"] = rows[len(streams) :]
    named = {dim: np.array(members.labels(dim), object)[lives[dim]] for dim in _LIFE[:2]}
    return streams, lives.assign(**named, percent=percents[lives["percent"]])


def _rows(stream: Stream, members: Members, percents: np.ndarray) -> pd.DataFrame:
    """The members who have the stream, with each percentage as a fractional position among `percents`."""
    columns = {name: value for name, value in vars(stream).items() if name != "lives"}
    columns |= {"member": members.person, "amount": stream.amount * stream.chance}
    for which, life in zip(_WHICH, (stream.lives[0], stream.lives[-1]), strict=True):
        position = np.interp(np.log(life.percent), np.log(percents), np.arange(percents.size))
        columns |= {f"{which}_{name}": value for name, value in (vars(life) | {"percent": position}).items()}
    if len(stream.lives) == 1:
        columns["second_person"] = NOBODY
    rows = pd.DataFrame(columns).assign(end=lambda frame: frame["end"].clip(upper=FOREVER))
    return rows[members.valued & (rows["amount"] != 0) & (rows["end"] > rows["start"])]


def _split(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Round every fraction by one uniform number, and give each outcome with its share of the amount."""
    rising = [f"{which}_{name}" for which in _WHICH for name in ("age", "percent")]
    falling = ["start", "end", "first_until", "second_until"]
    signs = np.repeat([1, -1], [len(rising), len(falling)])
    exact = rows[rising + falling].to_numpy(float) * signs
    whole = np.floor(exact + 1e-10)
    fractions = np.round(exact - whole, 10)
    cuts = np.sort(np.column_stack([np.zeros(len(rows)), fractions, np.ones(len(rows))]), axis=1)
    for low, high in zip(cuts.T, cuts.T[1:], strict=False):
        kept = high > low
        rounded = ((whole[kept] + (fractions[kept] > low[kept, None])) * signs).astype(int)
        part = rows[kept].assign(**dict(zip(rising + falling, rounded.T, strict=True)))
        part["nearest"] = part["amount"] * ((low <= 0.5) & (high > 0.5))[kept]
        part["amount"] *= (high - low)[kept]
        yield part[part["end"] > part["start"]]
