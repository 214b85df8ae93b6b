"""Figures of clusters.

Each takes a Dataset of draws by `series`: the `memberships`, the probabilities of `belonging` to each cluster, and by
age or year the clusters' `curves` and the series' `own`. Its attrs name the `subject` and the `curve`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from matplotlib.typing import ColorType
from scipy.cluster.hierarchy import dendrogram, linkage

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.plots import fans, style

_MOST_NAMED_MEMBERS, _MOST_PRINTED_CELLS, _MOST_LABELLED_POINTS, _MOST_DRAWS = 12, 20, 60, 200


def _means(clusters: xr.Dataset) -> xr.Dataset:
    """With each series' `main` cluster, by position."""
    means = clusters.mean(DRAW_DIMS).transpose("series", "cluster", ...)
    return means.assign(main=means["belonging"].argmax("cluster"))


def _order(means: xr.Dataset) -> np.ndarray:
    """The series by their main cluster, and within it from the purest member down."""
    return np.lexsort([-means["memberships"].isel(cluster=means["main"]), means["main"]])


def _rows_height(rows: int) -> float:
    return min(40, 0.9 + 0.22 * max(rows, 5))


def _palette(clusters: xr.Dataset) -> dict[str, ColorType]:
    names = [f"Cluster {label}" for label in clusters["cluster"].values]
    return dict(zip(names, style.colours(len(names)), strict=True))


@style.styled
def membership_chart(clusters: xr.Dataset, level: float) -> Figure:
    means, palette = _means(clusters), _palette(clusters)
    order = _order(means)
    lower, _, upper = fans.bands(clusters["memberships"], fans.checked_levels(level)[-1:]).transpose(..., "cluster")
    ends = np.stack([lower, means["memberships"], upper], axis=-1)[order]
    names, main = means["series"].values[order].tolist(), means["main"].values[order]
    figure = style.new_figure(max(6.0, 1.2 + 2.1 * len(palette)), _rows_height(len(names)))
    grid = figure.subplots(1, len(palette), sharex=True, sharey=True, squeeze=False)[0]
    for index, (axes, (name, colour)) in enumerate(zip(grid, palette.items(), strict=True)):
        faces = [colour if own else "white" for own in main == index]
        fans.draw_intervals(axes, names, ends[:, index], colour, facecolors=faces)
        axes.set_title(name, color=colour, weight="bold")
        axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
        axes.set_xlim(-0.05, 1.05)
        for boundary in np.flatnonzero(np.diff(main)):
            axes.axhline(boundary + 0.5, color=style.MUTED, linewidth=0.5, linestyle=(0, (2, 3)))
    shown = (
        f"Posterior means and {style.percent(level)} intervals"
        if (upper > lower).any()
        else "Fixed, with no uncertainty"
    )
    subtitle = f"{shown}. A filled point marks the main cluster."
    return style.finish(figure, f"Memberships: {clusters.subject}", subtitle, xlabel="Membership")


@style.styled
def cluster_curve_chart(clusters: xr.Dataset, level: float) -> Figure:
    """Each cluster's curve, with the curves of the series whose main cluster it is."""
    levels, means = fans.checked_levels(level)[-1:], _means(clusters)
    means, along = means.isel(series=_order(means)), str(means["own"].dims[-1])
    figure, grid = style.panels(means.sizes["cluster"], sharex=True, sharey=True)
    for index, (axes, name) in enumerate(zip(grid, _palette(clusters), strict=True)):
        members = means.isel(series=means["main"].values == index, cluster=index)
        count = members.sizes["series"]
        colours = style.colours(count) if count <= _MOST_NAMED_MEMBERS else ["#aab3bd"] * count
        lines = [
            axes.plot(means[along], own, color=colour, linewidth=0.9)[0]
            for own, colour in zip(members["own"].values, colours, strict=True)
        ]
        fans.draw_fan(axes, fans.bands(clusters["curves"].isel(cluster=index), levels), style.INK, strength=0.7, lw=2)
        axes.set(title=f"{name}: {count or 'no'} series", xlabel=along.capitalize())
        if 0 < count <= _MOST_NAMED_MEMBERS:
            labels = [f"{series} {share:.2f}" for series, share in members["memberships"].to_series().items()]
            columns = max(1, int(figure.get_figwidth() / min(len(grid), 3) / (0.6 + 0.07 * max(map(len, labels)))))
            axes.legend(
                lines, labels, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=columns,
                fontsize=8, handlelength=1.1, columnspacing=1, handletextpad=0.5,
            )  # fmt: skip
    figure.set_figheight(figure.get_figheight() * 1.3)
    band = f" with its {style.percent(levels[0])} interval" * (fans.draw_count(clusters) > 1)
    subtitle = f"Black: the cluster's curve{band}. Thin lines: each member's curve, named with its membership."
    return style.finish(figure, f"Clusters: {clusters.subject}", subtitle, ylabel=clusters.curve)


@style.styled
def co_membership_map(clusters: xr.Dataset, probability: np.ndarray) -> Figure:
    """The square matrix `probability` as a heat map, with the series grouped by main cluster."""
    order = _order(_means(clusters))
    probability, names = probability[np.ix_(order, order)], clusters["series"].values[order]
    side = float(np.clip(1.4 + 0.36 * len(names), 4.6, 14))
    figure = style.new_figure(side + 1.1, side)
    axes = figure.subplots()
    shades = LinearSegmentedColormap.from_list("probability", ["#f4f7fa", "#8fb6dc", "#123f6e"])
    mesh = axes.pcolormesh(probability, cmap=shades, vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    middles = np.arange(len(names)) + 0.5
    axes.set_xticks(middles, names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(middles, names)
    axes.tick_params(length=0, labelcolor=style.INK, labelsize=min(8, 700 / len(names)))
    axes.invert_yaxis()
    axes.grid(False)
    axes.spines[:].set_visible(False)
    if len(names) <= _MOST_PRINTED_CELLS:
        for (row, column), value in np.ndenumerate(probability):
            if row != column and value >= 0.005:
                ink = "white" if value > 0.62 else style.INK
                axes.text(column + 0.5, row + 0.5, f"{value:.2f}", ha="center", va="center", size=7, color=ink)
    figure.colorbar(mesh, label="Probability", shrink=0.6, pad=0.02).outline.set_visible(False)
    subtitle = "The probability that two series belong to the same cluster."
    return style.finish(figure, f"Co-membership in {clusters.subject}", subtitle)


@style.styled
def dendrogram_chart(clusters: xr.Dataset) -> Figure:
    """Ward's tree. A branch has a cluster's colour where all its series have that main cluster."""
    names, palette, means = clusters["series"].values.tolist(), _palette(clusters), _means(clusters)
    if len(names) < 2:
        raise BayesmortError("A tree needs at least two series.")
    tree = linkage(means["own"].values, "ward")
    branches = [to_hex(list(palette.values())[index]) for index in means["main"].values]
    for first, second in tree[:, :2].astype(int):
        branches.append(branches[first] if branches[first] == branches[second] else style.MUTED)
    figure = style.new_figure(7.2, _rows_height(len(names)))
    axes = figure.subplots()
    drawn = dendrogram(tree, labels=names, link_color_func=branches.__getitem__, no_plot=True)
    for heights, rows, colour in zip(drawn["dcoord"], drawn["icoord"], drawn["color_list"], strict=True):
        axes.plot(heights, rows, color=colour, linewidth=1.3)
    axes.set_yticks(5 + 10 * np.arange(len(names)), drawn["ivl"])
    for label, leaf in zip(axes.get_yticklabels(), drawn["leaves"], strict=True):
        label.set_color(branches[leaf])
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)
    title, subtitle = f"Tree of the series: {clusters.subject}", "Ward's method on the series' curves."
    return style.finish(figure, title, subtitle, xlabel="Ward distance", legend=style.keys(palette, linewidth=3))


@style.styled
def projection_chart(clusters: xr.Dataset) -> Figure:
    """The curves on their first two principal components, with some of each series' draws."""
    means, own = _means(clusters), clusters["own"].transpose(*DRAW_DIMS, "series", ...).values
    draws, origin = np.concatenate(own)[:_MOST_DRAWS], means["own"].values.mean(axis=0)
    _, lengths, directions = np.linalg.svd(means["own"].values - origin)
    plane = directions[:2].T
    plane = plane * np.sign(plane[np.abs(plane).argmax(axis=0), [0, 1]])
    variances = np.append(lengths**2, 0)[:2] / max((lengths**2).sum(), np.finfo(float).tiny)
    points, marks, cloud = ((one - origin) @ plane for one in (means["own"].values, means["curves"].values, draws))
    palette = style.colours(len(marks))
    colours = [palette[cluster] for cluster in means["main"].values]

    figure = style.new_figure(7.2, 5.2)
    axes = figure.subplots()
    axes.scatter(points[:, 0], points[:, 1], s=30, color=colours, ec="white", lw=0.5, zorder=3)
    axes.scatter(marks[:, 0], marks[:, 1], s=70, marker="D", facecolors="none", ec=palette, lw=1.4, zorder=2)
    axes.scatter(cloud[..., 0], cloud[..., 1], s=5, color=colours * len(cloud), alpha=0.12, lw=0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    legend = style.keys(_palette(clusters), marker="o", linestyle="none")
    legend |= style.keys({"Cluster's curve": style.MUTED}, marker="D", markerfacecolor="none", linestyle="none")
    title, subtitle = f"Series and clusters: {clusters.subject}", "Principal components of the series' curves."
    subtitle += " Faint points are draws." * (len(draws) > 1)
    xlabel, ylabel = (f"Component {n + 1} ({share:.0%} of the variance)" for n, share in enumerate(variances))
    style.finish(figure, title, subtitle, xlabel=xlabel, ylabel=ylabel, legend=legend)
    if len(points) <= _MOST_LABELLED_POINTS:
        figure.draw_without_rendering()
        _label_points(axes, points, clusters["series"].values.tolist(), marks)
    return figure


def _label_points(axes: Axes, points: np.ndarray, names: Sequence[str], marks: np.ndarray) -> None:
    """Put each name at the nearest place around its point that is free, with a line to it."""
    pixels, spots = axes.figure.dpi / 72, axes.transData.transform(np.vstack([points, marks]))
    taken = [Bbox([spot - 5 * pixels, spot + 5 * pixels]) for spot in spots]
    directions = [
        np.array([np.cos(angle), np.sin(angle)]) for angle in np.radians([0, 180, 90, 270, 45, 135, 315, 225])
    ]
    leader = {"arrowstyle": "-", "color": "#aab3bd", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
    for point, spot, name in zip(points, spots, names, strict=False):
        label = axes.annotate(name, point, (0, 0), textcoords="offset points", arrowprops=leader)
        label.set(ha="center", va="center", size=8, in_layout=False)
        half = np.add(label.get_window_extent().size, pixels) / 2
        offsets = [way * (gap * pixels + half) for gap in (6, 11, 19, 30, 42, 56, 72) for way in directions]
        boxes = [Bbox([spot + offset - half, spot + offset + half]) for offset in offsets]
        best = np.argmin([box.count_overlaps(taken) - axes.bbox.count_contains(box.corners()) for box in boxes])
        taken.append(boxes[best])
        label.xyann = offsets[best] / pixels


@style.styled
def cluster_count_chart(table: pd.DataFrame, suggested: int, *, title: str) -> Figure:
    """From `probability`, `converged` and `between_over_total` by number of clusters."""
    figure, (odds, elbow) = style.panels(2, sharex=True)
    counts, colour = table.index.to_numpy(), style.COLOURS[0]
    odds.plot(counts, table["probability"], color=colour, marker="o", markersize=5)
    odds.set(title="Mixture of the series' curves", ylabel="Probability", ylim=(-0.04, 1.04))
    elbow.plot(counts, 100 * table["between_over_total"], color=colour, marker="o", markersize=5)
    elbow.set(title="Elbow of k-means", ylabel="Between-cluster sum of squares (%)", ylim=(-4, 104))
    for axes in (odds, elbow):
        line = axes.axvline(suggested, color=style.COLOURS[1], linewidth=1, linestyle=(0, (3, 3)), zorder=1)
        axes.set_xticks(counts)
        axes.margins(x=0.08)
    legend: style.Legend = {f"Suggested: {suggested}": line}
    failed = table[~table["converged"]]
    if len(failed):
        (legend["Failed its diagnostics"],) = odds.plot(
            failed.index, failed["probability"], "x", color="#b3261e", ms=11
        )
    subtitle = "A further cluster is suggested only on odds of 10 to 1."
    return style.finish(figure, title, subtitle, xlabel="Number of clusters", legend=legend)
