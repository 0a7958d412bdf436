"""The charts, as SVG. They hold no text of the user's: names stand beside them, in the page."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy

from ..arrays import Array, identity
from .facts import FELL_BACK, HELPED, HURT, OUTCOMES, UNCHANGED, Facts

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
COLOURS = {HELPED: PALETTE[0], UNCHANGED: "#9aa3ad", HURT: PALETTE[1], FELL_BACK: "#222222"}
_GAIN = "Gain in WER (points)"
_MOST_CURVES = 100
_MOST_VECTOR_POINTS = 500
_STYLE = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ad",
    "xtick.color": "#57606a",
    "ytick.color": "#57606a",
    "legend.frameon": False,
    "svg.hashsalt": "kaldi_adapt",  # The same input gives the same bytes.
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw inside this, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def gain_by_setting(settings: Sequence[Sequence[Facts]]) -> bytes:
    """A curve for each setting, in the palette's order, through its adaptations' numbers."""
    figure, axes = _figure(9.5, 3.4)
    amounts = [{one.seconds for one in members} for members in settings]
    for index, members in enumerate(settings):
        # Settings that share their data are nudged apart, to keep their numbers in view.
        peers = [other for other, own in enumerate(amounts) if own & amounts[index]]
        inches = (peers.index(index) - (len(peers) - 1) / 2) * min(0.2, 0.8 / len(peers))
        place = offset_copy(axes.transData, figure, x=inches)
        look: dict[str, Any] = {"color": PALETTE[index % len(PALETTE)], "transform": place}
        points = sorted((one.seconds or 0, -one.row.change, one.number, one.row.interval) for one in members)
        axes.plot([point[0] for point in points], [point[1] for point in points], **look)
        for seconds, gain, number, interval in points:
            ends = [-end for end in interval or (-gain, -gain)]
            axes.update_datalim([(seconds, value) for value in (gain, *ends)])
            axes.plot([seconds] * 2, ends, alpha=0.35, linewidth=3, **look)
            axes.plot(seconds, gain, "o", markersize=13, zorder=3 + number, **look)
            centred = {"ha": "center", "va": "center_baseline", "zorder": 3.5 + number, "transform": place}
            axes.text(seconds, gain, str(number), centred, color="white", size=8, weight="bold")
    _seconds_axis(axes, [one.seconds or 0 for members in settings for one in members])
    axes.set_xlabel("Seconds of adaptation speech (median speaker)")
    return _svg(figure)


def gain_by_speaker(facts: Facts) -> bytes:
    figure, axes = _figure()
    timed = [speaker for speaker in facts.speakers.values() if speaker.seconds is not None]
    many = len(timed) > _MOST_VECTOR_POINTS
    for outcome in OUTCOMES:
        if points := [(one.seconds, one.gain) for one in timed if one.outcome == outcome]:
            seconds, gains = np.array(points).T
            (dots,) = axes.plot(seconds, gains, "x" if outcome == FELL_BACK else "o", color=COLOURS[outcome])
            dots.set(label=outcome, rasterized=many, markeredgewidth=float(outcome == FELL_BACK))
            dots.set(markersize=2.5 if many else 5.5, alpha=0.4 if many else 0.8)
    _seconds_axis(axes, [speaker.seconds or 0 for speaker in timed])
    figure.legend(loc="outside upper right", ncols=4, handletextpad=0, columnspacing=0.6, fontsize=8)
    return _svg(figure)


def gain_histogram(facts: Facts) -> bytes:
    """For transforms that do not say how much speech they saw."""
    figure, axes = _figure()
    gains = np.array([speaker.gain for speaker in facts.speakers.values()])
    reach = max(np.abs(gains).max(), 1)
    edges = np.linspace(-reach, reach, 21).tolist()
    for chosen, outcome in ((gains[gains < 0], HURT), (gains[gains > 0], HELPED)):
        axes.hist(chosen, edges, color=COLOURS[outcome], rwidth=0.9)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=_GAIN, ylabel="Speakers")
    return _svg(figure)


def convergence(curves: Sequence[Sequence[float]], label: str, first: int) -> bytes:
    """Some of the curves, and the median of all; one that stopped early keeps its last value."""
    figure, axes = _figure()
    length = max(map(len, curves))
    steps = np.arange(first, first + length)
    shown = curves[:: -(-len(curves) // _MOST_CURVES)]
    lines = [np.column_stack([steps[: len(curve)], curve]) for curve in shown]
    faint = min(0.5, 2 / len(shown) ** 0.5)
    axes.add_collection(LineCollection(lines, colors=PALETTE[0], alpha=faint, linewidths=0.8))
    held = np.array([[*curve, *[curve[-1]] * (length - len(curve))] for curve in curves])
    axes.plot(steps, np.median(held, axis=0), "o-", color="black", markersize=4, label="median")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Iteration", ylabel=label)
    figure.legend(loc="outside upper right", fontsize=8)
    return _svg(figure)


def transform(matrix: Array) -> bytes:
    """A - I and b, each on a scale of its own, since their units differ."""
    figure = Figure((3.7, 2.9), layout="constrained")
    change = matrix - identity(len(matrix))
    square, square_key, column, column_key = figure.subplots(1, 4, width_ratios=[28, 1, 2, 1])
    panels = ((square, square_key, change[:, :-1], "A \N{MINUS SIGN} I"), (column, column_key, change[:, -1:], "b"))
    for axes, key, values, title in panels:
        reach = float(np.abs(values).max()) or 1.0
        image = axes.imshow(values, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="none")
        figure.colorbar(image, cax=key, ticks=MaxNLocator(4, symmetric=True))
        key.tick_params(labelsize=7, length=2, pad=1)
        axes.set_title(title, size=9)
        for part in (axes, key):
            part.spines[:].set_visible(False)
    square.locator_params(integer=True)
    column.set(xticks=[], yticks=[])
    square.set(xlabel="Input dimension", ylabel="Output dimension")
    return _svg(figure)


def _figure(width: float = 3.7, height: float = 2.9) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def _seconds_axis(axes: Axes, seconds: Sequence[float]) -> None:
    axes.axhline(0, color="#9aa3ad", linewidth=0.8, zorder=0)
    if min(seconds) > 0 and max(seconds) > 8 * min(seconds):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(seconds) < 200 * min(seconds) else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(0.06, 0.1)
    axes.set(xlabel="Seconds of adaptation speech", ylabel=_GAIN)


def _svg(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return content.getvalue()
