"""From records of rates, with no counts, to a panel. Rates cannot be summed, so each must keep its own cell."""

import numpy as np

from bayesmort._dimensions import SEXES
from bayesmort._errors import BayesmortError, unknown
from bayesmort.data import open_top, rate_errors
from bayesmort.data.arrays import PanelArrays
from bayesmort.data.checks import checked_counts, covered
from bayesmort.demography import tables
from bayesmort.io.readers import exposures
from bayesmort.io.readers.grid import FEMALE, MALE, TOTAL, Measured, RecordGrid, span_name
from bayesmort.io.readers.options import Options, listed

# By so much more than the step before it, an open group's log rate stands above that of the age below.
_OPEN_STEP, _YOUNGEST_OPEN, _OLDEST_CLOSED_GROUP = 0.1, 65, 85


def panel_of_rates(grid: RecordGrid, where: str, bare: set[int], options: Options) -> PanelArrays:
    """`bare` are the ages that were written with no width."""
    rates = grid.layer(np.ones(len(grid.records), bool))
    exposures.check_unit(grid, rates, rates.present)
    rounding = rate_errors.rounding_of(rates.values)
    sexes, spans = _sexes(rates, options), _finest_ages(grid, rates, options)
    rates, starts, widths = rates[:, sexes][:, :, spans], grid.starts[spans], (grid.ends - grid.starts)[spans]
    _from_probabilities(rates, grid.records["probability"].to_numpy()[rates.origin], starts, widths, sexes)
    if options.open_age not in (None, starts[-1]):
        raise BayesmortError(f"{where}: rates alone cannot be summed into an open group. Their top is {starts[-1]}.")
    looks_open = starts[-1] in bare and not options.closed and _looks_open(rates.values, starts, widths)
    if options.open_age is not None or looks_open:
        widths[-1] = np.inf
    if not (valued := ~np.isnan(rates.values).all(axis=(1, 2))).any():
        raise BayesmortError(f"{where}: there is no rate for any age.")
    seen = covered(grid, valued, "rates", sexes, starts)(rates.values)
    exposure = seen.copy(
        data=rate_errors.effective_exposure(seen.values, starts, widths, seen["year"].values, rounding)
    )
    options.show("There are rates but no counts, so their errors were estimated from their scatter.")
    arrays = checked_counts(seen * exposure, exposure, widths).but(rounding=rounding)
    return open_top.opened(arrays) if looks_open and options.open_age is None else arrays


def _sexes(rates: Measured, options: Options) -> list[int]:
    held = np.flatnonzero(rates.present.any(axis=(0, 2, 3))).tolist()
    if options.sex is None:
        return [sex for sex in held if sex in (FEMALE, MALE)] or [TOTAL]
    if SEXES.index(options.sex) not in held:
        raise unknown("sex among these rates, which cannot be summed:", options.sex, [SEXES[sex] for sex in held])
    return [SEXES.index(options.sex)]


def _finest_ages(grid: RecordGrid, rates: Measured, options: Options) -> list[int]:
    """The spans that hold no other. What is left must not overlap."""
    spans = np.flatnonzero(rates.present.any(axis=(0, 1, 3)) & (grid.starts >= 0))
    starts, ends = grid.starts[spans], grid.ends[spans]
    wide = ((starts[:, None] <= starts) & (ends <= ends[:, None])).sum(axis=1) > 1
    if wide.any():
        names = listed([span_name(*span) for span in zip(starts[wide], ends[wide], strict=True)])
        options.note(f"The rates of the ages {names} were left out, since there are finer ones.")
    spans = spans[~wide]
    for first in np.flatnonzero(grid.ends[spans[:-1]] > grid.starts[spans[1:]]):
        raise grid.overlap(*(rates.origin[:, :, span].max() for span in spans[first : first + 2]))
    return spans.tolist()


def _from_probabilities(
    rates: Measured, chosen: np.ndarray, starts: np.ndarray, widths: np.ndarray, sexes: list[int]
) -> None:
    """Turn the chosen q into the rates at which our life tables give them back. A q of 1 only closes a table."""
    for sex, row in np.argwhere(chosen.any(axis=(0, 3))):
        cells, own = chosen[:, sex, row], rates.values[:, sex, row]
        q = np.where((own[cells] < 1) & np.isfinite(widths[row]), own[cells], np.nan)
        found = -np.log1p(-q) / widths[row]
        for _ in range(50 * np.isfinite(widths[row])):
            found = q / tables.interval(found, starts[row], widths[row], SEXES[sexes[sex]])[1]
        own[cells] = found


def _looks_open(rates: np.ndarray, starts: np.ndarray, widths: np.ndarray) -> bool:
    if starts.size < 3 or starts[-1] < _YOUNGEST_OPEN:
        return False
    top = np.moveaxis(rates[:, :, -3:], 2, 0).reshape(3, -1)
    top = np.log(top[:, (top > 0).all(axis=0)])
    late_group = widths[-1] > 1 and starts[-1] > _OLDEST_CLOSED_GROUP
    return bool(top.size and (late_group or np.median(np.diff(top, 2, axis=0)) > _OPEN_STEP))
