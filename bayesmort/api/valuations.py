"""The methods of a `Forecast` that put a value on lives."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._errors import BayesmortError
from bayesmort.actuarial import annuities
from bayesmort.actuarial.capital import Risk
from bayesmort.actuarial.dates import Day
from bayesmort.actuarial.members import MemberOptions, MemberTable
from bayesmort.actuarial.scheme import Scheme
from bayesmort.actuarial.sensitivities import equivalent_long_term_rate
from bayesmort.actuarial.valuation import Basis
from bayesmort.api.result import LEVELS, Labels, Levels
from bayesmort.demography.annuities import Interest, Payments
from bayesmort.demography.arguments import number_between
from bayesmort.demography.kannisto import Kannisto
from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import chosen_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Valuations:
    """Annuities, assurances, and a scheme's liabilities, cash flows and capital, draw by draw."""

    _projection: Projection

    def annuity(
        self,
        age: int = 65,
        interest: Interest = 0.03,
        year: int | None = None,
        timing: str = "due",
        frequency: int = 1,
        kind: str = "cohort",
        *,
        date: Day | None = None,
        deferred: int = 0,
        term: int | None = None,
        escalation: float = 0.0,
        closure: Kannisto | None = None,
    ) -> xr.DataArray:
        """The present value of 1 a year to a life of exact `age` on the valuation date.

        Parameters
        ----------
        age : int
        interest : float, list, dict, pandas.Series, pandas.DataFrame or path
            An annual effective rate, or a curve of annual spot rates: a list for the maturities 1, 2, ..., or a
            mapping from maturity, or a table with the columns `maturity` and `spot`. Forward rates are constant between
            maturities; the last spot rate holds beyond.
        year : int, optional
            Value on its 1 January; by default the first forecast year. The forecast is extended as far as it must be.
        date : str or datetime.date, optional
            Or value on any day, such as "2026-12-31".
        timing : {"due", "immediate"}
            Each payment is made at the start of its period, or at the end.
        frequency : int
            Payments a year; 12 is monthly. Deaths are spread uniformly over each year of age.
        kind : {"cohort", "period"}
            Rates along m(age + k, year + k), or those of `year` alone.
        deferred : int
            Years before the first period of payment.
        term : int, optional
            The most years of payment, counted from the end of the deferral. By default, for life.
        escalation : float
            The yearly rise, such as 0.02. The first year of payment is at 1.
        closure : Kannisto, optional
            As for `life_table`.

        Returns
        -------
        xarray.DataArray
            By (chain, draw, population, sex), with the assumptions in `attrs`.
        """
        payments = Payments(timing, frequency, deferred, term, escalation)
        return annuities.annuity(Basis.of(self._projection, interest, year, date, closure, kind), age, payments)

    def equivalent_long_term_rate(
        self, age: int = 65, interest: Interest = 0.03, year: int | None = None, convergence_years: int | None = None
    ) -> xr.DataArray:
        """By population and sex, the `long_term_rate` at which an annuity has this forecast's mean value.

        The arguments are as for `annuity` and `Fit.forecast`.
        """
        return equivalent_long_term_rate(Basis.of(self._projection, interest, year, None), age, convergence_years)

    def joint_annuity(
        self,
        first: Mapping[str, object],
        second: Mapping[str, object],
        status: str = "last_survivor",
        interest: Interest = 0.03,
        year: int | None = None,
        timing: str = "due",
        frequency: int = 1,
        kind: str = "cohort",
        *,
        date: Day | None = None,
        deferred: int = 0,
        term: int | None = None,
        escalation: float = 0.0,
        closure: Kannisto | None = None,
    ) -> xr.DataArray:
        """The present value of 1 a year on two lives, who share each draw and die independently given its rates.

        Parameters
        ----------
        first, second : dict
            `age`, and `sex` and `population` where the forecast has several: `{"sex": "male", "age": 67}`.
        status : {"last_survivor", "joint", "reversionary"}
            Paid while either lives, while both do, or to the second after the first has died.
        interest, year, date, timing, frequency, kind, deferred, term, escalation, closure
            As for `annuity`.

        Returns
        -------
        xarray.DataArray
            By (chain, draw).
        """
        basis = Basis.of(self._projection, interest, year, date, closure, kind)
        payments = Payments(timing, frequency, deferred, term, escalation)
        return annuities.joint_annuity(basis, first, second, status, payments)

    def assurance(
        self,
        age: int = 45,
        interest: Interest = 0.03,
        year: int | None = None,
        *,
        date: Day | None = None,
        term: int | None = None,
        deferred: int = 0,
        endowment: bool = False,
        frequency: int = 1,
        escalation: float = 0.0,
        kind: str = "cohort",
        closure: Kannisto | None = None,
    ) -> xr.DataArray:
        """The present value of 1 paid on the death of a life of exact `age` on the valuation date.

        Parameters
        ----------
        age, interest, year, date, kind, closure
            As for `annuity`.
        term : int, optional
            The years of cover. By default, the whole of life.
        deferred : int
            Years before the cover begins.
        endowment : bool
            Also pay a life who survives the term.
        frequency : int
            The sum is paid at the end of the year of death (1), of the month (12), or of the day (365).
        escalation : float
            The yearly rise in the sum, which is 1 in the first year of cover.

        Returns
        -------
        xarray.DataArray
            By (chain, draw, population, sex), with the assumptions in `attrs`.
        """
        basis = Basis.of(self._projection, interest, year, date, closure, kind)
        return annuities.assurance(basis, age, Payments("immediate", frequency, deferred, term, escalation), endowment)

    def portfolio(
        self,
        members: MemberTable,
        interest: Interest = 0.03,
        year: int | None = None,
        timing: str = "due",
        frequency: int = 1,
        kind: str = "cohort",
        *,
        date: Day | None = None,
        closure: Kannisto | None = None,
        view: str = "run_off",
        lifetimes: bool = False,
        seed: int | None = None,
        **options: Unpack[MemberOptions],
    ) -> xr.DataArray:
        """The present value of all the members' benefits on the valuation date.

        Parameters
        ----------
        members : pandas.DataFrame, dict or path
            A row for each member: `amount` (a year) and `age` or `date_of_birth`, with `sex` and `population` where
            the forecast has several. Optional columns: `retirement_age`, `retirement_date` or `deferred`, `term`,
            `status`, `guarantee`, `lump_sum`, `death_benefit`, and `spouse_fraction` with `spouse_age` and `married`.
            The columns `timing`, `frequency`, `escalation`, `revaluation` and `percent` override the arguments where
            they are not blank. A column that is not used is refused.
        date : str or datetime.date, optional
            The valuation date, such as "2026-12-31". Members who have dates need it, or a `year` for its 1 January.
        retirement_age : float, optional
            For members who have none of their own, and are not marked as pensioners.
        interest, year, timing, frequency, kind, escalation, closure
            As for `annuity`.
        revaluation : float
            The yearly rise of a pension before it is paid.
        percent : float or dict
            The percentage of the forecast's q to use, or one for each sex: `{"female": 90, "male": 95}`.
        date_order : {"day_first", "month_first"}, optional
            Needed only if no date shows it.
        view, lifetimes, seed
            As for `capital`. By default, each draw's value is the expected cost under that draw's rates.
        columns : dict, optional
            What a heading means, or None if it does not matter: `{"Gross": "amount", "Notes": None}`.
        statuses : dict, optional
            What a status means: "pensioner", "deferred", "dead" or "no liability".
        sexes, sheet, header, separator, decimal, encoding : optional
            As for `bm.read`.

        Returns
        -------
        xarray.DataArray
            By (chain, draw).
        """
        basis = Basis.of(self._projection, interest, year, date, closure, kind)
        return Risk(Scheme(basis, members, timing=timing, frequency=frequency, **options), lifetimes, seed).values(view)

    def cashflows(
        self,
        members: MemberTable,
        interest: Interest = 0.0,
        year: int | None = None,
        timing: str = "due",
        frequency: int = 1,
        kind: str = "cohort",
        *,
        date: Day | None = None,
        closure: Kannisto | None = None,
        **options: Unpack[MemberOptions],
    ) -> xr.DataArray:
        """The expected payments in each calendar year from the valuation date until nobody is left.

        The arguments are those of `portfolio`. A payment at the end of a year belongs to that year. With `interest`,
        each payment is discounted from its own date, and the sum over the years is `portfolio`.

        Returns
        -------
        xarray.DataArray
            By (chain, draw, year).
        """
        basis = Basis.of(self._projection, interest, year, date, closure, kind)
        return (
            Scheme(basis, members, timing=timing, frequency=frequency, **options)
            .warn_if_independent("portfolio")
            .cashflows()
        )

    def plot_cashflows(self, members: MemberTable | xr.DataArray, *, levels: Levels = LEVELS, **terms: Any) -> "Figure":
        """A fan chart of `cashflows(members, **terms)`, or of that result itself."""
        flows = members if isinstance(members, xr.DataArray) else self.cashflows(members, **terms)
        if set(flows.dims) != {*DRAW_DIMS, "year"} or (terms and flows is members):
            raise BayesmortError("plot_cashflows takes either the result of cashflows, or the arguments of cashflows.")
        return plots.cashflow_chart(flows, name=self._projection.name, levels=levels)

    def capital(
        self,
        members: MemberTable,
        interest: Interest = 0.03,
        year: int | None = None,
        timing: str = "due",
        frequency: int = 1,
        *,
        date: Day | None = None,
        view: str | None = None,
        lifetimes: bool = False,
        level: float = 0.995,
        stress: float = 0.2,
        closure: Kannisto | None = None,
        seed: int | None = None,
        **options: Unpack[MemberOptions],
    ) -> pd.Series:
        """Capital for longevity risk, beside the standard stresses.

        Parameters
        ----------
        members, interest, year, date, timing, frequency, closure, **options
            As for `portfolio`. One life is `{"sex": "male", "age": 65, "amount": 1}`.
        view : {"run_off", "one_year"}, optional
            What the capital must cover: all the payments (the default), or one year's payments and the best estimate
            as it will be revised on one more year of deaths. Naming either works out both.
        lifetimes : bool
            Add the chance in the members' own lifetimes to the uncertainty of the rates.
        level : float
            The probability that the best estimate and the capital together suffice.
        stress : float
            The share by which the longevity stress lowers every probability of death, at once and for good.
        seed : int, optional
            For next year's deaths and the lifetimes. By default it derives from the forecast's.

        Returns
        -------
        pandas.Series
            `best_estimate` (the mean value); the view's `quantile`, `capital` (their difference) and
            `monte_carlo_error`; `stressed_value`, `stress_capital`, and both capitals as shares of the best estimate;
            `mortality_stress_capital` (every q 15% higher) and `catastrophe_stress_capital` (0.15 points on the next
            year's). Each stress falls only on the members whose value it raises.
            With a `view` or `lifetimes`, also `stress_error`, `best_estimate_error`, `run_off_capital` and
            `run_off_error`, the run-off's `standard_deviation`, and `variance_share_trend`, `_parameters`, `_basis` and
            `_lifetimes`. With a `view`, also `one_year_capital` and `one_year_error`.
        """
        basis = Basis.of(self._projection, interest, year, date, closure)
        scheme = Scheme(basis, members, timing=timing, frequency=frequency, **options)
        return Risk(scheme, lifetimes, seed).capital(view, level, stress)

    def plot_annuity(
        self,
        values: xr.DataArray | None = None,
        *,
        population: Labels = None,
        sex: Labels = None,
        level: float = 0.995,
        **terms: Any,
    ) -> "Figure":
        """The distribution of a present value, with its mean and its `level` quantile.

        `values` come from `annuity`, `joint_annuity`, `assurance` or `portfolio`; by default, `annuity(**terms)`.
        """
        if values is None:
            values = self.annuity(**terms)
        elif terms or not isinstance(values, xr.DataArray) or not set(values.dims) <= {*DRAW_DIMS, *SERIES_DIMS}:
            raise BayesmortError(
                "plot_annuity takes either the result of annuity, joint_annuity or portfolio, or annuity's arguments "
                "by name, such as plot_annuity(age=65)."
            )
        level = number_between("level", level, 0, 1, "0.995")
        if population is not None or sex is not None:
            if not set(SERIES_DIMS) <= set(values.dims):
                raise BayesmortError("These values are not by series, so population= and sex= have nothing to choose.")
            values = chosen_series(values, population, sex)
        return plots.value_chart(values, name=self._projection.name, level=level)
