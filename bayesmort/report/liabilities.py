"""The members, what they are owed, the capital behind it, and what other assumptions would change."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.benefits.base import BENEFITS
from bayesmort.actuarial.capital import SOURCES, Risk
from bayesmort.actuarial.change import STEPS
from bayesmort.actuarial.dates import in_words
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.sensitivities import sensitivities
from bayesmort.data.pooling import FEWEST_PEOPLE
from bayesmort.demography.annuities import YieldCurve
from bayesmort.demography.streams import Valuer
from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS
from bayesmort.plots.cashflows import cashflow_chart, value_chart, waterfall
from bayesmort.report import page
from bayesmort.report.page import Html
from bayesmort.report.privacy import is_safe, to_pool

_MEANINGS = {
    "trend": "Trend: chance in future improvement",
    "parameters": "Parameters: what the data leave unknown",
    "basis": "Basis: the scheme's ratio to its nation",
    "lifetimes": "Lifetimes: chance among the members",
}
_OTHER_STRESSES = {
    "mortality_stress": "Mortality stress: q 15% higher",
    "catastrophe_stress": "Catastrophe stress: next year's q 0.15 points higher",
}
_YEARS_IN_A_ROW, _ROWS_OF_YEARS = 10, 5
_POOLED = f"Groups of under {FEWEST_PEOPLE} members, or that are mostly one member's, are put together with others."
# A payment that starts for a few members, and is this share of its year's, would stand out on the chart.
_VISIBLE_STEP = 0.05


class LiabilitySections:
    def __init__(self, risk: Risk, level: float, stress: float) -> None:
        self._risk, self._scheme, self._figures = risk, risk.scheme, risk.capital("run_off", level, stress)
        self._level, self._best, self._name = level, self._figures["best_estimate"], risk.scheme.basis.projection.name
        self._money = partial(money, scale=self._best)
        self._capitals = {
            "one_year": f"One-year capital, {100 * level:g}%",
            "run_off": f"Run-off capital, {100 * level:g}%",
            "stress": f"Longevity stress: q {100 * stress:g}% lower",
        }

    def summary(self, changes: pd.DataFrame | None) -> list[Html]:
        figures = [("Best estimate", self._money(self._best), f"at {self._scheme.basis.curve.describe()}")]
        for name, title in self._capitals.items():
            capital = self._figures[f"{name}_capital"]
            figures.append((title, self._money(capital), f"{_share(capital, self._best)} of the best estimate"))
        text = f"On {in_words(self._scheme.basis.date)} the members' benefits are worth {self._money(self._best)}."
        if (values := self._risk.values("run_off")).size > 1:
            low, high = map(self._money, np.quantile(values, [0.025, 0.975]))
            text += f" Lives may be longer or shorter than expected: in 19 futures of 20 the cost is {low} to {high}."
        else:
            text += " This basis takes future mortality as certain, so its capitals leave out that risk."
        if changes is not None:
            change, since = changes["change"].sum(), in_words(changes.attrs["old_date"])
            text += (
                f" The value is {self._money(abs(change))} {'lower' if change < 0 else 'higher'} than that of {since}."
            )
        meaning = (
            f"A capital is the margin over the best estimate that suffices with a chance of {100 * self._level:g}%, "
            "for one year or until the last payment. The stress is the cost if the chance of dying, q, were that much "
            "lower at every age."
        )
        return [page.paragraph(text), page.key_figures(figures), page.note(meaning)]

    def changes(self, steps: pd.DataFrame) -> list[Html]:
        if not np.isclose(end := steps["value"].iloc[-1], self._best, rtol=1e-6):
            raise BayesmortError(
                f"The changes end at {self._money(end)}, and this report's value is {self._money(self._best)}. Give "
                "bm.explain this forecast as its new one, with the same members, date and terms."
            )
        rows = {f"Value on {in_words(steps.attrs['old_date'])}": [self._money(end - steps["change"].sum()), "", ""]}
        for step in steps.itertuples():
            share = f"{step.share:+.2%}".replace("-", "−")
            cells = [self._money(step.change), share, self._money(step.monte_carlo_error)]
            rows[f"{step.Index.capitalize()}: {STEPS[step.Index]}"] = cells
        rows[f"New value, on {in_words(steps.attrs['date'])}"] = [self._money(end), "", ""]
        return [_rows(rows, "Step", ["Amount", "Share", "Monte Carlo error"]), page.figure(waterfall(steps))]

    def members(self) -> list[Html]:
        table, curve = self._scheme.members.table, self._scheme.basis.curve
        stated = {"columns used": ", ".join(name for name in table.headings if name not in table.unused())}
        if np.ptp(curve.spots):
            pairs = zip(curve.maturities, curve.spots, strict=True)
            stated["spot rates, by years"] = "; ".join(f"{years:g}: {100 * spot:.4g}%" for years, spot in pairs)
        return [page.heading("Members"), *self._in_groups(), page.facts(stated)]

    def _in_groups(self) -> list[Html]:
        members = self._scheme.members
        life, amount, first = members.life, members.amount, ~pd.Series(members.person).duplicated().to_numpy()
        series = {dim.capitalize(): np.array(members.labels(dim), object)[getattr(life, dim)] for dim in SERIES_DIMS}
        counts = {"count": first, "waiting": first & (members.to_retirement > 0)}
        rows = pd.DataFrame({**counts, "amount": amount, "years": amount * life.age, **series}, members.person)
        rows = rows[members.valued]
        if not is_safe(rows["amount"]):
            return [
                page.paragraph(f"No totals are given for these {rows['count'].sum():,}: they would show someone's own.")
            ]
        groups = rows.groupby(list(series)).ngroup()
        pooled = groups.isin(to_pool(groups, rows["amount"])).to_numpy()
        sums = rows[~pooled].groupby(list(series)).sum()
        for name, own in (("Other groups", rows[pooled] if len(sums) else rows[:0]), ("All", rows)):
            if len(own):
                sums.loc[(name, ""), :] = own.drop(columns=list(series)).sum()
        columns = {
            "Members": sums["count"].map("{:,.0f}".format),
            "Of whom deferred": sums["waiting"].map("{:,.0f}".format),
            "Pensions a year": sums["amount"].map("{:,.0f}".format),
            "Mean age, by amount": (sums["years"] / sums["amount"]).map("{:.1f}".format),
        }
        return [page.table(pd.DataFrame(columns)), *[page.note(_POOLED)] * bool(pooled.any())]

    def values(self) -> list[Html]:
        flows = self._scheme.cashflows(YieldCurve.of(0.0))
        return [
            *self._by_benefit(),
            *self._capital(),
            page.figure(value_chart(self._risk.values("run_off"), name=self._name, level=self._level)),
            page.heading("Cash flows"),
            self._by_decade(flows),
            *self._chart(flows),
        ]

    def _chart(self, flows: xr.DataArray) -> list[Html]:
        streams, means = self._scheme.streams, flows.mean(DRAW_DIMS).values
        for _, own in streams[streams["start"].between(1, means.size - 1)].groupby("start"):
            amounts = own.set_index("member")["amount"]
            if not is_safe(amounts) and amounts.sum() > _VISIBLE_STEP * means.max():
                return [page.note("There is no chart by year, because it would show when one member is paid what.")]
        return [page.figure(cashflow_chart(flows, name=self._name, levels=(0.5, 0.8, 0.95)))]

    def _by_benefit(self) -> list[Html]:
        streams = self._scheme.streams
        titles, amounts = streams["benefit"].map(lambda name: BENEFITS[name].title), streams["amount"].abs()
        titles = titles.mask(titles.isin(to_pool(titles, amounts.set_axis(streams["member"]))), "Other benefits")
        kinds = dict(iter(streams.groupby(titles)))
        if len(kinds) == 1:
            return []
        valuers = [Valuer(own, self._scheme.basis.curve).value for own in kinds.values()]
        means = pd.Series(self._scheme.over_draws(lambda q: [own(q) for own in valuers]).mean(axis=(1, 2)), list(kinds))
        means = pd.concat([means.sort_values(ascending=False), pd.Series({"All": self._best})]).rename_axis("Benefit")
        columns = {"Best estimate": means.map(self._money), "Share": means.map(lambda own: _share(own, self._best))}
        return [page.heading("Best estimate"), page.table(pd.DataFrame(columns))]

    def _capital(self) -> list[Html]:
        figures, capitals = self._figures, {}
        for name, title in (self._capitals | _OTHER_STRESSES).items():
            error = self._money(figures[f"{name}_error"]) if name in self._capitals else ""
            capitals[title] = [self._money(capital := figures[f"{name}_capital"]), _share(capital, self._best), error]
        shares = {_MEANINGS[name]: figures[f"variance_share_{name}"] for name in SOURCES}
        sources = {
            name: [_share(share, 1), self._money(np.sqrt(share) * figures["standard_deviation"])]
            for name, share in (shares | {"All": 1}).items()
        }
        chance = "include" if self._risk.lifetimes else "leave out"
        return [
            page.heading("Capital"),
            _rows(capitals, "Over the best estimate", ["Amount", "Share", "Monte Carlo error"]),
            page.note(
                "The one-year capital covers a year's payments and the best estimate as one more year of deaths will "
                f"revise it. The run-off capital covers all the payments. Both {chance} chance in the members' "
                "lifetimes, and take interest, increases and the model itself as certain. Each stress falls only on "
                "the lives whose value it raises. The best estimate's Monte "
                f"Carlo error is {self._money(figures['best_estimate_error'])}."
            ),
            page.heading("Where the run-off's risk comes from"),
            _rows(sources, "Source", ["Share of the variance", "Standard deviation"]),
        ]

    def _by_decade(self, flows: xr.DataArray) -> Html:
        rows, starts = {}, range(_YEARS_IN_A_ROW, flows.sizes["year"], _YEARS_IN_A_ROW)[:_ROWS_OF_YEARS]
        for row, years in enumerate(np.split(flows["year"].values, starts)):
            total = flows.sel(year=years).sum("year").values
            name = f"{years[0]} on" if row == _ROWS_OF_YEARS else f"{years[0]}–{years[-1]}"
            rows[name] = [*map(self._money, [total.mean(), *np.quantile(total, [0.025, 0.975])])]
        return _rows(rows, "Paid in, not discounted", ["Mean", "2.5%", "97.5%"])


def sensitivity_table(scheme: Scheme) -> Html:
    values = sensitivities(scheme)
    best = values.iloc[0]
    rows = {name: [money(own, best), _share(own - best, best, "+")] for name, own in values.items()}
    return _rows(rows | {values.index[0]: [money(best, best), ""]}, "Assumption", ["Best estimate", "Change"])


def money(amount: float, scale: float) -> str:
    """With about five figures of `scale`, which are more than the draws can vouch for."""
    if np.isnan(amount):
        return "not known"
    digits = 4 - int(np.log10(abs(scale))) if scale else 0
    return f"{round(amount, digits) + 0.0:,.{max(digits, 0)}f}".replace("-", "−")


def _share(part: float, whole: float, sign: str = "") -> str:
    return f"{part / whole:{sign}.1%}".replace("-", "−") if whole and not np.isnan(part) else "not known"


def _rows(rows: dict[str, list[str]], name: str, columns: list[str]) -> Html:
    return page.table(pd.DataFrame(rows, columns).T.rename_axis(name))
