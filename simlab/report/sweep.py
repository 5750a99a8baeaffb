"""A sweep's answer, its table and its figure."""

from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlab.report.canvas import escape_label, estimator_colour, legend_below, new_figure_grid
from simlab.report.tables import format_number
from simlab.studies.sweep.curves import SWEEP_ERROR_NAMES, SweepCurve, SweepPoint, SweepResult
from simlab.studies.sweep.standard import STANDARD_IMPERFECTIONS

SWEEP_LEGEND = (
    "The cost is the factor on the errors at the usual size: the geometric mean over rotation, "
    "position and velocity. A filter fails where it is overconfident or diverges."
)
_LABELS = ("rotation (°)", "position (m)", "velocity (m/s)", "ANEES")
_WEAK = "With so few runs, a pass says little."
_SLIGHT = 1.1
_MOST_ROWS = 30  # of the figure


def summarise_sweep(result: SweepResult, name: str) -> str:
    curves = result.of(name)
    if not result.settings["standard"]:
        return " ".join([*map(_of_curve, curves), *filter(None, map(_lost, curves))])
    first, texts = curves[0], []
    if first.plain.verdict == "diverged":
        return f"{name} diverges with nothing varied. `simlab run` says why."
    if own := first.own_delay:
        stream = first.key.partition(".")[0].replace("imu", "IMU")
        texts.append(
            f"{name} has a delay of its own on the {stream}: it does best when that stream is "
            f"{1e3 * abs(own[0]):g} ms {'early' if own[0] > 0 else 'late'}, and errs {own[1]:.1f} "
            "times as much when it is on time."
        )
    elif first.plain.lag:
        lag = first.plain.lag
        texts.append(
            f"{name} has a delay of its own: its estimate is {1e3 * abs(lag):.0f} ms "
            f"{'late' if lag > 0 else 'early'} with nothing varied."
        )
    worst = max(curves, key=lambda each: each.cost or 0)
    usual, who = STANDARD_IMPERFECTIONS[worst.key], "it" if texts else name
    if (worst.cost or 0) < _SLIGHT:
        texts.append(f"At its usual size, no imperfection costs {who} a tenth more error.")
    else:
        what = "it diverges" if worst.cost == np.inf else f"it errs {worst.cost:.1f} times as much"
        texts.append(
            f"What costs {who} most is {usual.description} ({worst.key}): at {usual.format_value(usual.typical_value)}, "
            f"{what}."
        )
    if first.plain.fails:
        texts.append("It is overconfident with nothing varied.")
    elif first.plain.verdict:
        failed = [
            STANDARD_IMPERFECTIONS[c.key].description for c in curves if c.usual and c.usual.fails
        ]
        texts.append(f"At usual sizes it fails on {', '.join(failed) or 'none'}.")
        texts += [_WEAK] * first.plain.weak
    return " ".join(texts)


def _of_curve(curve: SweepCurve) -> str:
    start = f"Over {curve.key}, {curve.estimator}"
    if curve.limit is not None:
        verdict = curve.points[curve.values.index(curve.limit)].verdict
        fails = "first diverges" if verdict == "diverged" else "is first overconfident"
        return f"{start} {fails} at {curve.limit}."
    if any(each.anees for each in curve.points):
        return f"{start} is never overconfident." + f" {_WEAK}" * curve.plain.weak
    return f"{start} gets no verdict."


def _lost(curve: SweepCurve) -> str:
    pairs = zip(curve.values, curve.points, strict=True)
    lost = [str(value) for value, point in pairs if point.verdict in ("fell", "unreachable")]
    return f"The body failed the motion with {curve.key} at {', '.join(lost)}." if lost else ""


def sweep_table(result: SweepResult) -> tuple[list[str], list[list[str]]]:
    """Of the standard list a row for each curve, and else one for each point."""
    if result.settings["standard"]:
        headings = [
            "estimator",
            "imperfection",
            "usual",
            "cost",
            "stands",
            "fails at",
            "error doubles at",
        ]
        return headings, [*map(_summary, result.curves)]
    rows = [
        [curve.estimator, f"{curve.key}={value}", *_numbers(point), point.verdict or "-"]
        for curve in result.curves
        for value, point in zip(curve.values, curve.points, strict=True)
    ]
    return ["estimator", "value", "rot °", "pos m", "vel m/s", "ANEES", "verdict"], rows


def _numbers(point: SweepPoint) -> list[str]:
    values = [*(point.errors or (None,) * 3), point.anees]
    return [format_number(*each) for each in zip(values, (".3f", ".4f", ".4f", ".2f"), strict=True)]


def _summary(curve: SweepCurve) -> list[str]:
    kind = STANDARD_IMPERFECTIONS[curve.key]
    end = len(curve.values) if curve.limit is None else curve.values.index(curve.limit)
    stood = [v for v, p in zip(curve.values[:end], curve.points, strict=False) if p.anees]
    amounts = (kind.typical_value, stood[-1] if stood else None, curve.limit, curve.doubled)
    usual, *limits = ("-" if each is None else kind.format_value(each) for each in amounts)
    return [curve.estimator, kind.description, usual, format_number(curve.cost, ".2f"), *limits]


def plot_sweep(result: SweepResult) -> Figure:
    keys = list(dict.fromkeys(each.key for each in result.curves))[:_MOST_ROWS]
    figure = (_overview if result.settings["standard"] else _details)(result, keys)
    legend_below(figure)
    return figure


def _overview(result: SweepResult, keys: list[str]) -> Figure:
    title = f"Errors over those with nothing varied, costliest first\n{result.title}"
    figure, axes = new_figure_grid(title, -(-len(keys) // 4), 4, sharey=True)
    for each, key in zip(axes.flat, keys, strict=False):
        kind = STANDARD_IMPERFECTIONS[key]
        for curve in (curve for curve in result.curves if curve.key == key):
            _draw(each, result, curve, np.multiply(curve.values, kind.factor), curve.factors)
        ticks = np.multiply(kind.values, kind.factor)
        each.axvline(
            kind.typical_value * kind.factor, color="grey", linestyle=":", label="usual size"
        )
        each.set(xscale="log", yscale="log", title=kind.description, xlabel=kind.unit.strip())
        each.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        each.tick_params("x", which="minor", bottom=False, labelbottom=False)
        each.set_xlim(*np.sort(each.get_xlim())[:: 1 if ticks[0] < ticks[-1] else -1])
    low, high = axes[0, 0].get_ylim()
    marks = [
        each for each in (0.1, 0.2, 0.5, 1, 1.5, 2, 3, 5, 10, 30, 100, 1000) if low <= each <= high
    ]
    axes[0, 0].set_yticks(marks, [f"×{each:g}" for each in marks])
    axes[0, 0].set_yticks([], minor=True)
    for each in axes.flat[len(keys) :]:
        each.set_visible(False)
    return figure


def _details(result: SweepResult, keys: list[str]) -> Figure:
    figure, axes = new_figure_grid(result.title, len(keys), len(_LABELS), height=2.6)
    for curve in (each for each in result.curves if each.key in keys):
        numbers = all(isinstance(each, Real) for each in curve.values)
        x = np.array(curve.values if numbers else range(len(curve.values)), float)
        rows = [[*(p.errors or [None] * len(SWEEP_ERROR_NAMES)), p.anees] for p in curve.points]
        columns = np.array(rows, float).T
        for each, label, y in zip(axes[keys.index(curve.key)], _LABELS, columns, strict=True):
            _draw(each, result, curve, x, y.tolist())
            each.set(xlabel=escape_label(curve.key), ylabel=label)
            if not numbers:
                each.set_xticks(
                    x, [escape_label(str(value)) for value in curve.values], rotation=20
                )
            elif x.min() > 0 and x.max() > 30 * x.min():
                each.set_xscale("log")
    for each in axes.flat:
        drawn = np.concatenate([[], *(np.ravel(line.get_ydata()) for line in each.lines)])
        if len(drawn := drawn[drawn > 0]) and drawn.max() > 10 * drawn.min():
            each.set_yscale("log")
    for each in axes[:, -1]:
        each.axhline(1, color="black", linestyle="--", linewidth=1, label="knows its error")
    return figure


def _draw(
    axes: Axes, result: SweepResult, curve: SweepCurve, x: np.ndarray, y: list[float]
) -> None:
    own, order = estimator_colour(result.estimators.index(curve.estimator)), np.argsort(x)
    axes.plot(x[order], np.array(y)[order], ".-", color=own, label=escape_label(curve.estimator))
    if curve.limit is not None:
        at = curve.values.index(curve.limit)
        axes.plot([], [], "x", color="black", markersize=10, label="first fails")
        if np.isnan(y[at]):
            axes.axvline(x[at], color=own, linewidth=1)
        axes.plot(x[at], y[at], "x", color=own, markersize=10, markeredgewidth=2)
