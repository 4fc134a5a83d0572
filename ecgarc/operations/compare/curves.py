"""The rate-distortion plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ecgarc.codecs import registry
from ecgarc.operations.compare.trials import Trial
from ecgarc.operations.excerpt import legible
from ecgarc.operations.pictures import INK, MUTED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a shape for each besides.
_COLOURS = (INK, "#d55e00", "#999999", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#8c6d31")
_SHAPES = "osv^DP<>X"


def draw(figure: Figure, title: str, defaults: Sequence[Trial], bounded: Sequence[Trial]) -> None:
    from matplotlib import ticker

    figure.set_size_inches(8.5, 5.2)
    figure.set_layout_engine("constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="PRDN, %", ylabel="bits a sample")
    axes.set_title(legible(title), loc="left", weight="bold")
    names = [entry.name for entry in registry.ENTRIES.values()]
    for default in defaults:
        n = names.index(default.codec) % len(_SHAPES)
        style: dict[str, Any] = {"color": _COLOURS[n], "marker": _SHAPES[n]}
        own = [trial for trial in bounded if trial.codec == default.codec and not trial.fallback_blocks]
        label = default.codec + ("" if own else " (met no bound)")
        axes.plot(*_points(own), label=label, markersize=4.5, linewidth=1.3, **style)
        if default.max_prdn is None and default.prdn:
            axes.plot(*_points([default]), markersize=8, markerfacecolor="none", **style)
        elif default.max_prdn is None and default.size:
            axes.axhline(
                default.bits_per_sample, color=_COLOURS[n], linestyle=":", label=f"{default.codec}, lossless"
            )
    axes.plot([], [], "o", color=MUTED, markersize=8, markerfacecolor="none", label="at its defaults")
    if not any(_points([*defaults, *bounded])[0]):
        # With no error anywhere, as on a flat record, a logarithmic axis has no range of its own.
        axes.set(xlim=(1, 10), ylim=(0.001, 32))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(color="#e4e6e9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, labelspacing=0.9)
    note = "Lower is better. A point is left out where any block fell back to lossless."
    figure.supxlabel(note, size=8, color=MUTED)


def _points(trials: Sequence[Trial]) -> tuple[list[float], list[float]]:
    shown = [trial for trial in trials if 0 < trial.prdn < math.inf]
    return [trial.prdn for trial in shown], [trial.bits_per_sample for trial in shown]
