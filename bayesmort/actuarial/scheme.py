"""A scheme's benefits, as streams of payments on whole ages and in whole years."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.benefits.base import BENEFITS
from bayesmort.actuarial.dates import valuation_date
from bayesmort.actuarial.members import COLUMNS, NAMES, Members, MemberTable, MemberTerms, Stream
from bayesmort.actuarial.rating import column_of
from bayesmort.actuarial.repeats import refuse_repeats
from bayesmort.data.factors import rating_factors
from bayesmort.demography.streams import FOREVER, NOBODY
from bayesmort.forecast.projection import Projection
from bayesmort.io.user_table import read_table

_LIFE = ["population", "sex", "age", "percent", "until"]
# More percentages of the table than this are interpolated between steps of this ratio.
_MOST_PERCENTAGES, _PERCENT_STEP = 8, 1.05


@dataclass(frozen=True)
class Liabilities:
    """`streams`, whose `first` and `second` are rows of `lives`: population, sex, age, percent and until."""

    streams: pd.DataFrame
    lives: pd.DataFrame


class Scheme:
    """The members' benefits on the date of the `terms`, or else on 1 January of `year`.

    A fractional age or time is shared between the whole ones on either side. As an age rises the times until
    retirement and the like fall with it, so that someone of 55.25 who retires at 65 is three parts a life of 55 with
    ten years to wait, and one part a life of 56 with nine.
    """

    def __init__(self, source: MemberTable, projection: Projection, year: int | None, terms: MemberTerms) -> None:
        columns = COLUMNS | {name: others for kind in BENEFITS.values() for name, others in kind.columns.items()}
        dates = tuple(name for name in columns if "date" in name)
        factors = {column_of(one, columns): one for one in rating_factors(projection.data)}
        columns |= {name: () for own in factors for name in (own, f"spouse_{own}") if name not in columns}
        table = read_table(source, "the members", columns, required=["amount"], options=terms.options())
        dated = [table.heading(name) for name in dates if name in table and not table.blank(name).all()]
        if dated and year is None and terms.date is None:
            raise BayesmortError(
                f"The members have dates ({', '.join(map(repr, dated))}), so their value depends on the day. Give the "
                "valuation date, as in date='2026-12-31'."
            )
        self.members = Members(
            table, projection.data, valuation_date(projection, year, terms.date), terms, dates, factors
        )
        self._streams = [
            (name, stream)
            for name, kind in BENEFITS.items()
            if next(iter(kind.columns)) in table
            for stream in kind.streams(self.members)
        ]
        self._person = self.members.person
        if unused := table.unused(NAMES):
            raise BayesmortError(
                f"In the members, these columns were not used, and may matter: {table.with_hints(unused, columns)}. "
                f"Say in columns= what each is, or that it does not matter, as in columns={dict.fromkeys(unused)}."
            )
        refuse_repeats(self.members, list(columns))

    @cached_property
    def liabilities(self) -> Liabilities:
        return self._whole(nearest=False)

    @cached_property
    def nearest(self) -> Liabilities:
        """With each member wholly at the nearest age, as a simulated life must be."""
        return self._whole(nearest=True)

    def digest(self) -> str:
        """Of what was read, whatever the file's format."""
        frames = self.liabilities.streams.drop(columns="benefit"), self.liabilities.lives
        return hashlib.sha256("".join(frame.round(6).to_csv() for frame in frames).encode()).hexdigest()

    def _whole(self, nearest: bool) -> Liabilities:
        given = np.concatenate([life.percent for _, stream in self._streams for life in stream.lives])
        percents = np.unique(given)
        if percents.size > _MOST_PERCENTAGES:
            steps = np.log(percents[[0, -1]] / 100) / np.log(_PERCENT_STEP)
            grid = 100 * _PERCENT_STEP ** np.arange(np.floor(steps[0]), np.ceil(steps[1]) + 1)
            percents = np.union1d(grid, self.members.percent_of(np.arange(len(self.members.labels("sex")))))
        parts = [
            part.assign(benefit=name)
            for name, stream in self._streams
            for part in _split(_rows(stream, self.members.valued, percents), nearest)
        ]
        if not (parts := [part for part in parts if len(part)]):
            # Nothing is owed, and a value of zero still needs a life.
            one = _rows(self.members.pension.but(amount=1.0, start=0, end=1), self.members.valued, percents)[:1]
            parts = [part.assign(amount=0.0, benefit="pension") for part in _split(one, nearest=True)]
        streams = pd.concat(parts, ignore_index=True).assign(member=lambda frame: self._person[frame["member"]])

        two = streams["second_person"].to_numpy() != NOBODY
        first, second = (
            streams[[f"{which}_{name}" for name in _LIFE]].set_axis(_LIFE, axis=1) for which in ("first", "second")
        )
        groups = pd.concat([first, second[two]]).groupby(_LIFE)
        rows, lives = groups.ngroup().to_numpy(), groups.size().index.to_frame(index=False)
        streams = streams.drop(columns=[f"{which}_{name}" for which in ("first", "second") for name in _LIFE])
        streams = streams.assign(first=rows[: len(streams)], second=NOBODY)
        streams.loc[two, "second"] = rows[len(streams) :]
        named = {dim: np.array(self.members.labels(dim), object)[lives[dim]] for dim in _LIFE[:2]}
        return Liabilities(streams, lives.assign(**named, percent=percents[lives["percent"]]))


def _rows(stream: Stream, valued: np.ndarray, percents: np.ndarray) -> pd.DataFrame:
    """The members who have the stream, with each percentage as a fractional position among `percents`."""
    columns = {name: value for name, value in vars(stream).items() if name != "lives"}
    columns |= {"member": np.arange(valued.size), "amount": stream.amount * stream.chance}
    for which, life in zip(("first", "second"), (stream.lives[0], stream.lives[-1]), strict=True):
        position = np.interp(np.log(life.percent), np.log(percents), np.arange(percents.size))
        columns |= {f"{which}_{name}": value for name, value in (vars(life) | {"percent": position}).items()}
    if len(stream.lives) == 1:
        columns["second_person"] = NOBODY
    rows = pd.DataFrame(columns).assign(end=lambda frame: frame["end"].clip(upper=FOREVER))
    return rows[valued & (rows["amount"] != 0) & (rows["end"] > rows["start"])]


def _split(rows: pd.DataFrame, nearest: bool) -> Iterator[pd.DataFrame]:
    """Round every fraction by one uniform number, and give each outcome with its share of the amount."""
    rising = [f"{which}_{name}" for which in ("first", "second") for name in ("age", "percent")]
    falling = ["start", "end", "first_until", "second_until"]
    signs = np.repeat([1, -1], [len(rising), len(falling)])
    exact = rows[rising + falling].to_numpy(float) * signs
    whole = np.floor(exact + 1e-10)
    fractions = np.round(exact - whole, 10)
    cuts = np.sort(np.column_stack([np.zeros(len(rows)), fractions, np.ones(len(rows))]), axis=1)
    for low, high in [(np.full(len(rows), 0.5),) * 2] if nearest else zip(cuts.T, cuts.T[1:], strict=False):
        share = np.ones(len(rows)) if nearest else high - low
        if (kept := share > 0).any():
            rounded = ((whole[kept] + (fractions[kept] > low[kept, None])) * signs).astype(int)
            amount = rows["amount"].to_numpy()[kept] * share[kept]
            part = rows[kept].assign(amount=amount, **dict(zip(rising + falling, rounded.T, strict=True)))
            yield part[part["end"] > part["start"]]
