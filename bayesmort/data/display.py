"""How a panel shows itself in a terminal and in a notebook."""

import html
import re

import numpy as np
import xarray as xr

from bayesmort._dimensions import implied_widths, runs
from bayesmort.data.quality import age_range
from bayesmort.io.readers.options import listed

_STEPS_SHOWN = 8


def description(
    counts: xr.Dataset, covariates: dict[str, xr.DataArray], weights: xr.DataArray | None
) -> dict[str, str]:
    """The lines of the display, by heading."""
    widths = counts["age_widths"].values
    grouped = f" in {widths.size} groups" if (widths[np.isfinite(widths)] > 1).any() else ""
    used = int(counts["exposure"].count())
    lines = {
        "populations": listed(counts["population"].values.tolist(), 20),
        "sexes": ", ".join(counts["sex"].values),
        "ages": age_range(counts["age"].values, widths) + grouped,
        "years": runs(counts["year"].values),
        "cells": f"{used:,} used, {counts['exposure'].size - used:,} masked",
        "deaths": f"{np.nansum(counts['deaths']):,.0f} in {np.nansum(counts['exposure']):,.0f} person-years",
    }
    if covariates:
        lines["covariates"] = ", ".join(
            f"{name} ({runs(values['year'].values)})" for name, values in covariates.items()
        )
    if weights is not None:
        lines["balanced"] = f"weights from {weights.values.min():.3g} to {weights.values.max():.3g}"
    return lines


def age_groups(ages: np.ndarray, widths: np.ndarray) -> list[str]:
    """Labels that say each age's width. A single age is "60-60" where a bare 60 would pass for a group's start."""
    plain = (widths == 1) & (implied_widths(ages) == 1)
    spans = zip(ages, widths, plain, strict=True)
    return [f"{age}" if bare else f"{age}+" if np.isinf(n) else f"{age}-{age + n - 1:.0f}" for age, n, bare in spans]


def reading(steps: tuple[str, ...]) -> dict[str, str]:
    """The first few steps of reading, each cut to its first sentence."""
    shown = [re.split(r"(?<=\.) (?=[A-Z])", step)[0] for step in steps[:_STEPS_SHOWN]]
    more = [f"and {len(steps) - _STEPS_SHOWN} more steps, in .reading"] * (len(steps) > _STEPS_SHOWN)
    return {"read as": "\n".join([*shown, *more])} if steps else {}


def as_text(lines: dict[str, str]) -> str:
    """For a terminal."""
    return "\n".join(
        [
            "MortalityData",
            *(f"  {heading:<12} {text}".replace("\n", "\n" + " " * 15) for heading, text in lines.items()),
        ]
    )


def as_html(lines: dict[str, str]) -> str:
    """For a notebook. The classes stop MathJax from reading a label's dollar signs as a formula."""
    shown = {
        heading: html.escape(text).replace("$", "<span>$</span>").replace("\n", "<br>")
        for heading, text in lines.items()
    }
    left = 'style="text-align:left"'
    rows = "".join(f"<tr><th {left}>{heading}</th><td {left}>{text}</td></tr>" for heading, text in shown.items())
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>MortalityData</strong><table>{rows}</table></div>'
