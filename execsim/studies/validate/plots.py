"""The heat map of differences from n1, and the curves of overfitting."""

from functools import partial

import numpy as np
import pandas as pd

from execsim.report.document import Axes, Plot
from execsim.report.plots import INK, MUTED, colour
from execsim.studies.validate.overfitting import table_size

_COLUMNS_ON_ONE_LINE = 5


def heat_map(cases: pd.DataFrame, texts: pd.DataFrame, unit: str) -> Plot:
    """Colour each cell of `texts`, a table of cases by strategies, by its difference from n1."""
    crowded = len(texts.columns) > _COLUMNS_ON_ONE_LINE
    font_size = 8 if crowded else 9.5
    shown = cases.assign(shade=cases["vs_n1"].where(cases["vs_n1_verdict"] != "within noise", 0.0))
    values = shown.pivot(index="case", columns="strategy", values="shade").reindex_like(texts).to_numpy(float)
    sizes = np.abs(np.nan_to_num(values))
    # Differences span orders of magnitude, and a small loss must not vanish beside a large one.
    knee = np.median(sizes[sizes > 0]) / 4 if sizes.any() else 1.0
    depth = np.where(sizes > 0, 0.1 + 0.4 * np.log1p(sizes / knee) / np.log1p(max(sizes.max(), knee) / knee), 0.0)

    def draw(axes: Axes) -> None:
        shades = np.sign(np.nan_to_num(values)) * depth
        axes.pcolormesh(shades, cmap="RdBu_r", vmin=-1, vmax=1, edgecolors="white", linewidth=1.5)
        for (row, column), text in np.ndenumerate(texts.to_numpy()):
            text = text.replace(" ±", "\n±") if crowded else text
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=font_size, color=INK)
        names = [str(name).replace(".py:", ".py:\n") for name in texts.columns]
        axes.set_xticks(np.arange(len(names)) + 0.5, names, fontsize=font_size)
        axes.set_yticks(np.arange(len(texts)) + 0.5, list(texts.index))
        axes.xaxis.tick_top()
        axes.tick_params(length=0, labelcolor=INK)
        axes.invert_yaxis()
        axes.grid(False)
        axes.spines[:].set_visible(False)

    height = 0.9 + len(texts) * (0.4 if crowded else 0.29)
    return Plot(f"Objective minus n1's ({unit})", draw, wide=len(texts.columns) > 2, height=height)


def overfitting(fits: pd.DataFrame, unit: str) -> list[Plot]:
    """In sample against out of sample: as the fitting paths grow, and as the table does."""
    fits = fits.join(
        pd.DataFrame([table_size(name) or (None, None) for name in fits["strategy"]], columns=["family", "size"])
    )
    by_paths = {str(name): rows for name, rows in fits.groupby("strategy") if rows["fit_paths"].nunique() > 1}
    by_size = {
        f"{family}:S on {paths:,} paths": rows
        for (family, paths), rows in fits.groupby(["family", "fit_paths"])
        if rows["size"].nunique() > 1
    }
    panels = (
        ("As fitting paths grow", by_paths, "fit_paths", "fitting paths"),
        ("As the table grows", by_size, "size", "S"),
    )
    return [
        Plot(title, partial(_ladder, series, along, label, unit), height=3.8)
        for title, series, along, label in panels
        if series
    ]


def _ladder(series: dict[str, pd.DataFrame], along: str, label: str, unit: str, axes: Axes) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.8)
    for position, (name, rows) in enumerate(series.items()):
        means = rows.groupby(along)[["vs_n1", "in_sample_vs_n1"]].mean()
        axes.plot(means.index, means["vs_n1"], color=colour(position), label=name)
        axes.plot(means.index, means["in_sample_vs_n1"], color=colour(position), linestyle="--")
        axes.plot(rows[along], rows["vs_n1"], "o", color=colour(position), markersize=3.5, alpha=0.5)
    axes.plot([], [], "o-", color=MUTED, markersize=3.5, label="out of sample, a dot a seed")
    axes.plot([], [], "--", color=MUTED, label="in sample")
    ticks = sorted({int(value) for rows in series.values() for value in rows[along]})
    ticks = [tick for tick, before in zip(ticks, [0, *ticks], strict=False) if tick > 1.3 * before]
    axes.set(xscale="log", xlabel=label, ylabel=f"objective minus n1's ({unit})")
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.17), ncols=2)
