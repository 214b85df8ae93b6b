"""Laying a user's labelled numbers over the cells of a forecast."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, unknown


def listed(labels: list) -> str:
    shown = labels if len(labels) <= 6 else [*labels[:3], "...", labels[-1]]
    return ", ".join(map(str, shown))


def aligned(
    what: str,
    values: xr.DataArray,
    wanted: Mapping[str, np.ndarray],
    *,
    leading: Sequence[str] = (),
    exact: bool = False,
    of_years: str = "",
) -> np.ndarray:
    """`values` as (*leading, *wanted), matched by label. Where they lack a dim, the same ones serve all along it.

    Parameters
    ----------
    what
        Their name in messages.
    leading
        Dims that are taken as they are, such as chain and draw.
    exact
        Refuse labels that are not wanted, too.
    of_years
        Further advice, for when the years do not match.
    """
    for dim in values.dims:
        if dim not in (*leading, *wanted):
            raise unknown(f"dimension of the {what}:", dim, (*leading, *wanted))
    for dim, labels in wanted.items():
        # What is left of `sel(year=2012)` means "use that year's"; what is left of `sel(sex="male")` is a claim.
        if dim in values.coords and dim not in values.dims and dim != "year" and (exact or len(labels) > 1):
            values = values.expand_dims(dim)
        if dim not in values.dims:
            continue
        if dim not in values.indexes or not values.indexes[dim].is_unique:
            raise BayesmortError(f"Give the {what} one label for each {dim}, and no label twice.")
        given, needed = values[dim].values.tolist(), labels.tolist()
        lacking, extra = [x for x in needed if x not in given], [x for x in given if exact and x not in needed]
        if lacking or extra:
            faults = [f"lacks {listed(lacking)}"] * bool(lacking) + [f"has {listed(extra)} besides"] * bool(extra)
            raise BayesmortError(
                f"The {dim} of the {what} {' and '.join(faults)}. Give {'exactly ' * exact}{listed(needed)}."
                + f" {of_years}" * (dim == "year")
            )
        values = values.sel({dim: needed})
    values = values.reset_coords(drop=True).expand_dims([d for d in (*leading, *wanted) if d not in values.dims])
    array = values.transpose(*leading, *wanted).values.astype(float)
    return np.broadcast_to(array, (*array.shape[: len(leading)], *map(len, wanted.values())))
