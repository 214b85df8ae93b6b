"""Figures of clusters. Arrays lie on one dim `series`, whose labels are already `safe`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.transforms import Bbox

from bayesmort.plots import fans, style

_ROW_HEIGHT = 0.22
_TALLEST = 40.0
_MOST_NAMED_MEMBERS = 12
_MOST_PRINTED_CELLS = 20
_MOST_LABELLED_POINTS = 60
# The radius, in standard deviations, within which 95% of a two-dimensional normal distribution lies.
_RADIUS_95 = np.sqrt(-2 * np.log(0.05))


def by_series(array: xr.DataArray) -> xr.DataArray:
    """`array` with population and sex folded into the dim `series`."""
    names = [style.series_label(one) for one in style.series_of(array)]
    stacked = array.stack(series=("population", "sex"), create_index=False)
    return stacked.drop_vars(["population", "sex"]).assign_coords(series=names)


def _grouped(main: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The series in order of their main cluster, and within it from the purest member down."""
    return np.lexsort([-shares[np.arange(len(main)), main], main])


def _rows_height(rows: int) -> float:
    return min(_TALLEST, 0.9 + _ROW_HEIGHT * max(rows, 5))


def _cluster_legend(clusters: Sequence[object]) -> dict[str, Artist]:
    return {
        style.safe(f"Cluster {label}"): Line2D([], [], color=colour, marker="o", linestyle="none")
        for label, colour in zip(clusters, style.colours(len(clusters)), strict=True)
    }


@style.styled
def membership_chart(summary: xr.Dataset, main: np.ndarray, *, title: str, subtitle: str) -> Figure:
    """A panel for each cluster of `mean`, `lower` and `upper` (series, cluster); `main` is each series' cluster."""
    summary = summary.transpose("series", "cluster")
    order = _grouped(main, summary["mean"].values)
    summary, main = summary.isel(series=order), main[order]
    clusters, rows = summary["cluster"].values, np.arange(len(main))
    figure = style.new_figure(max(6.0, 1.2 + 2.1 * len(clusters)), _rows_height(len(rows)))
    grid = figure.subplots(1, len(clusters), sharex=True, sharey=True, squeeze=False)[0]
    for index, (axes, colour) in enumerate(zip(grid, style.colours(len(clusters)), strict=True)):
        one = summary.isel(cluster=index)
        axes.hlines(rows, one["lower"], one["upper"], color=colour, linewidth=2.2, alpha=0.6)
        faces = [colour if own else "white" for own in main == index]
        axes.scatter(one["mean"], rows, s=26, facecolors=faces, edgecolors=colour, zorder=3)
        axes.set_title(style.safe(f"Cluster {clusters[index]}"), color=colour, weight="bold")
        axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
        axes.set(xlim=(-0.05, 1.05), ylim=(len(rows) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0, labelcolor=style.INK)
        for boundary in np.flatnonzero(np.diff(main)):
            axes.axhline(boundary + 0.5, color=style.MUTED, linewidth=0.5, linestyle=(0, (2, 3)))
    grid[0].set_yticks(rows, summary["series"].values)
    return style.finish(figure, title, f"{subtitle} A filled point marks the main cluster.", xlabel="Membership")


@style.styled
def cluster_curve_chart(
    curves: xr.DataArray,
    members: xr.DataArray,
    shares: np.ndarray,
    main: np.ndarray,
    *,
    title: str,
    subtitle: str,
    level: float = 0.95,
) -> Figure:
    """Each cluster's curve, perhaps as draws, with the curves (series, age or year) of those it is the main one of."""
    (along,) = (str(dim) for dim in members.dims if dim != "series")
    levels = fans.checked_levels(level)[-1:]
    figure, grid = style.panels(curves.sizes["cluster"], sharex=True, sharey=True)
    order = _grouped(main, shares)
    for index, axes in enumerate(grid):
        own = order[main[order] == index]
        named = len(own) <= _MOST_NAMED_MEMBERS
        lines = [
            axes.plot(members[along], members.isel(series=one), color=colour, linewidth=0.9)[0]
            for one, colour in zip(own, style.colours(len(own)) if named else ["#aab3bd"] * len(own), strict=True)
        ]
        fans.draw_fan(axes, fans.bands(curves.isel(cluster=index), levels), style.INK, strength=0.7, linewidth=2)
        axes.set_title(style.safe(f"Cluster {curves['cluster'].values[index]}: {len(own) or 'no'} series"))
        style.whole_ticks(axes)
        if named and lines:
            labels = [f"{members['series'].values[one]} {shares[one, index]:.2f}" for one in own]
            columns = max(1, int(figure.get_figwidth() / min(len(grid), 3) / (0.6 + 0.07 * max(map(len, labels)))))
            axes.legend(
                lines, labels, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=columns,
                fontsize=8, handlelength=1.1, columnspacing=1, handletextpad=0.5,
            )  # fmt: skip
        axes.set_xlabel(along.capitalize())
    figure.set_figheight(figure.get_figheight() * 1.3)
    return style.finish(figure, title, subtitle, ylabel=style.safe(curves.name))


@style.styled
def co_membership_map(
    probability: np.ndarray, names: Sequence[str], shares: np.ndarray, main: np.ndarray, *, title: str
) -> Figure:
    """The square matrix `probability` as a heat map, with the series grouped by main cluster."""
    order = _grouped(main, shares)
    probability, names = probability[np.ix_(order, order)], [names[index] for index in order]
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
    return style.finish(figure, title, "The probability that two series belong to the same cluster.")


@style.styled
def dendrogram_chart(
    tree: np.ndarray, names: Sequence[str], main: np.ndarray, clusters: Sequence[object], *, title: str, subtitle: str
) -> Figure:
    """A SciPy linkage matrix; a branch has a cluster's colour where all its series have that main cluster."""
    from scipy.cluster.hierarchy import leaves_list

    leaves = leaves_list(tree)
    palette = style.colours(len(clusters))
    rows, heights, branches = list(np.argsort(leaves)), [0.0] * len(names), [palette[index] for index in main]
    figure = style.new_figure(7.2, _rows_height(len(names)))
    axes = figure.subplots()
    for first, second, height in zip(tree[:, 0].astype(int), tree[:, 1].astype(int), tree[:, 2], strict=True):
        pure = np.array_equal(branches[first], branches[second])
        branches.append(branches[first] if pure else style.MUTED)
        for child in (first, second):
            axes.plot([heights[child], height], [rows[child]] * 2, color=branches[child], linewidth=1.3)
        axes.plot([height] * 2, [rows[first], rows[second]], color=branches[-1], linewidth=1.3)
        rows.append((rows[first] + rows[second]) / 2)
        heights.append(height)
    axes.set_yticks(np.arange(len(names)), [names[leaf] for leaf in leaves])
    axes.tick_params(axis="y", length=0, labelcolor=style.INK)
    axes.set(xlim=(0, 1.03 * max(heights) or 1), ylim=(len(names) - 0.4, -0.6))
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)
    return style.finish(figure, title, subtitle, xlabel="Ward distance", legend=_cluster_legend(clusters))


@style.styled
def projection_chart(
    members: xr.DataArray, centres: xr.DataArray, main: np.ndarray, *, title: str, subtitle: str
) -> Figure:
    """Curves (draw, series, age or year) and centres (cluster, age or year) on the first two principal components.

    Several draws give each series an ellipse that holds about 95% of them.
    """
    draws = members.transpose("draw", "series", ...).values
    origin = draws.mean(axis=(0, 1))
    _, lengths, directions = np.linalg.svd(draws.mean(axis=0) - origin)
    plane = directions[:2].T
    plane = plane * np.sign(plane[np.abs(plane).argmax(axis=0), [0, 1]])
    variances = np.append(lengths**2, 0)[:2] / max((lengths**2).sum(), np.finfo(float).tiny)
    clouds = (draws - origin) @ plane
    points, marks = clouds.mean(axis=0), (centres.transpose("cluster", ...).values - origin) @ plane
    palette = style.colours(len(marks))

    figure = style.new_figure(7.2, 5.2)
    axes = figure.subplots()
    for series, cluster in enumerate(main if len(clouds) > 1 else []):
        spread, axes_of_cloud = np.linalg.eigh(np.cov(clouds[:, series].T))
        width, height = 2 * _RADIUS_95 * np.sqrt(np.maximum(spread, 0))
        angle = np.degrees(np.arctan2(axes_of_cloud[1, 0], axes_of_cloud[0, 0]))
        axes.add_patch(Ellipse(points[series], width, height, angle=angle, color=palette[cluster], alpha=0.13, lw=0))
    axes.scatter(
        points[:, 0], points[:, 1], s=30, color=[palette[n] for n in main], edgecolors="white", lw=0.5, zorder=3
    )
    axes.scatter(
        marks[:, 0], marks[:, 1], s=70, marker="D", facecolors="none", edgecolors=palette, linewidths=1.4, zorder=2
    )
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    legend = _cluster_legend(centres["cluster"].values.tolist())
    legend["Cluster's curve"] = Line2D([], [], color=style.MUTED, marker="D", markerfacecolor="none", linestyle="none")
    xlabel, ylabel = (f"Component {n + 1} ({share:.0%} of the variance)" for n, share in enumerate(variances))
    style.finish(figure, title, subtitle, xlabel=xlabel, ylabel=ylabel, legend=legend)
    if len(points) <= _MOST_LABELLED_POINTS:
        figure.draw_without_rendering()
        _label_points(axes, points, members["series"].values.tolist(), marks)
    return figure


def _label_points(axes: Axes, points: np.ndarray, names: Sequence[str], marks: np.ndarray) -> None:
    """Put each name at the nearest place around its point that is free, with a line to it where that is far."""
    pixels = axes.figure.dpi / 72
    reach = 5 * pixels
    taken = [Bbox([spot - reach, spot + reach]) for spot in axes.transData.transform(np.vstack([points, marks]))]
    angles = np.radians([0, 180, 90, 270, 45, 135, 315, 225])
    for point, name in zip(points, names, strict=True):
        size = axes.text(0, 0, name, size=8)
        half = np.array(size.get_window_extent().size) / 2 + pixels / 2
        size.remove()
        spot = axes.transData.transform(point)
        places = [
            (gap, np.array([np.cos(angle), np.sin(angle)]) * (gap * pixels + half))
            for gap in (6, 11, 19, 30, 42, 56, 72)
            for angle in angles
        ]
        boxes = [Bbox([spot + offset - half, spot + offset + half]) for _, offset in places]
        clashes = [box.count_overlaps(taken) + 4 - axes.bbox.count_contains(box.corners()) for box in boxes]
        best = int(np.argmin(clashes))
        gap, offset = places[best]
        taken.append(boxes[best])
        leader = {"arrowstyle": "-", "color": "#aab3bd", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
        axes.annotate(
            name, tuple(point), tuple(offset / pixels), textcoords="offset points", ha="center", va="center", size=8,
            arrowprops=leader if gap > 11 else None, in_layout=False,
        )  # fmt: skip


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
    legend: dict[str, Artist] = {f"Suggested: {suggested}": line}
    failed = table[~table["converged"]]
    if len(failed):
        (legend["Failed its diagnostics"],) = odds.plot(
            failed.index, failed["probability"], "x", color="#b3261e", ms=11
        )
    subtitle = "A further cluster is suggested only on odds of 10 to 1."
    return style.finish(figure, title, subtitle, xlabel="Number of clusters", legend=legend)
