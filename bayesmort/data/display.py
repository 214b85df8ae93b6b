"""How a panel shows itself in a terminal and in a notebook."""

import re

import numpy as np

from bayesmort._dimensions import runs
from bayesmort._display import Section, TextTable
from bayesmort.data.arrays import PanelArrays
from bayesmort.data.quality import age_range
from bayesmort.io.readers.options import listed

_STEPS_SHOWN = 8


def description_of(own: PanelArrays) -> dict[str, str]:
    """The lines of the display, by heading."""
    periods, weights, amounts = own.own_periods(), own.weights(), own.squares is not None
    grouped = f" in {own.widths.size} groups" if (own.widths[np.isfinite(own.widths)] > 1).any() else ""
    used, hidden = int(np.sum(own.exposure > 0)), int(own.hidden.sum())
    suppressed = f" ({hidden:,} of them suppressed)" * bool(hidden)
    lines = {
        "populations": listed(own.labels["population"].tolist(), 20),
        "sexes": ", ".join(own.labels["sex"]),
        "ages": age_range(own.labels["age"], own.widths) + grouped,
        "years": runs(own.labels["year"]),
        "cells": f"{used:,} used{suppressed}, {own.exposure.size - used:,} masked",
        "deaths": _deaths(own),
        "covariates": ", ".join(f"{name} ({runs(values['year'])})" for name, values in own.covariates.items()),
        "balanced": f"weights from {weights.min():.3g} to {weights.max():.3g}" * own.balanced,
        "groups": ", ".join(f"{name} ({np.unique(labels).size})" for name, labels in own.own_groups().items()),
        "neighbours": f"{borders:,} borders" if (borders := len(own.own_borders())) else "",
        "causes": f"{len(own.causes)}: {listed(list(own.causes))}" * bool(own.causes),
        "by amounts": f"as informative as {np.nansum(own.effective().deaths):,.0f} deaths" * amounts,
    }
    if periods:
        lines["years"] = f"{periods[0][0]}-{periods[-1][1]} in {len(periods)} periods, each labelled by its middle year"
    return {heading: text for heading, text in lines.items() if text}


def _deaths(own: PanelArrays) -> str:
    if own.rounding is not None:
        counts = own.labelled("deaths", own.known()[0])
        errors = 100 / np.sqrt(counts.where(counts > 0).median(["population", "sex", "year"]))
        sizes = f", with errors of {errors.min():.2g}% to {errors.max():,.0f}% by age" * (counts["year"].size > 2)
        return f"not known: rates alone{sizes}"
    bounds = own.bounds[:2] if own.bounds else [own.deaths] * 2
    least, most, exposure = (f"{np.nansum(one):,.0f}" for one in (*bounds, own.exposure))
    if own.squares is not None:
        return f"amounts of {least} in {exposure} amount-years"
    return f"{least if least == most else f'from {least} to {most}'} in {exposure} person-years"


def sections(own: PanelArrays) -> list[Section]:
    """The description, and the first few steps of reading, each cut to its first sentence."""
    steps = [re.split(r"(?<=\.) (?=[A-Z])", step)[0] for step in own.reading[:_STEPS_SHOWN]]
    steps += [f"and {len(own.reading) - _STEPS_SHOWN} more steps, in .reading"] * (len(own.reading) > _STEPS_SHOWN)
    read = [("" if at else "read as", step) for at, step in enumerate(steps)]
    return [("", TextTable((), [*description_of(own).items(), *read]))]
