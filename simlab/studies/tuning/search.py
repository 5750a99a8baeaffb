"""Finding the factors on some values that give the lowest loss."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from simlab.support.arrays import Array
from simlab.support.progress import Progress
from simlab.support.seeds import random_stream

# The losses at several points, each a vector of the factors' logarithms.
BatchLossFunction = Callable[[Sequence[Array]], Array]
LOSS_TOLERANCE = 0.002  # a smaller change of the loss is none
_PULL = 0.0005  # towards the start, per squared logarithm, so that an idle key does not wander
_REACH = np.log(1e4)
_SCALES = np.log([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100])
_PROBE = np.log(2.0)
_FEW = 2
_STEPS = np.log(10) / np.array([1, 2, 4, 8])
_PASSES = 3  # over the keys, at most, with each step


@dataclass(frozen=True)
class SearchResult:
    """The factors' logarithms; which keys are `used` at all, and which are `determined`."""

    point: Array
    used: Array
    determined: Array


def minimise_loss(
    losses: BatchLossFunction, together: Array, seed: int, progress: Progress, quick: bool = False
) -> SearchResult:
    """The keys that are `together`, the noises, are first scaled as one.

    A few keys, or all if it is to be `quick`, are then moved one at a time.
    """
    count, start, losses = len(together), np.zeros(len(together)), _remembering(losses)
    progress("Trying each key")
    tried = losses([start, *np.eye(count) * _STEPS[0], *np.eye(count) * -_STEPS[0]])
    used = (np.abs(tried[1:] - tried[0]) > 1e-12).reshape(2, count).any(axis=0)
    if not used.any():
        return SearchResult(start, used, used)
    centre, scaled = start, together & used
    if scaled.sum() > 1:
        centre = scaled * _SCALES[np.argmin(losses(list(np.outer(_SCALES, scaled))))]
    if quick or used.sum() <= _FEW:
        point = _stepped(losses, centre, used, progress)
    else:
        point = _evolved(losses, centre, used, seed, progress)

    progress("Checking what is determined")
    steps = np.eye(count)[used]
    best, *around = losses(
        [point, *(point + _PROBE * steps), *(point - _PROBE * steps), *(point * (1 - steps))]
    )
    up, down, undone = np.reshape(around, (3, -1)) - best
    determined, idle = used.copy(), used.copy()
    determined[used] = np.minimum(up, down) > LOSS_TOLERANCE
    idle[used] = ~determined[used] & (undone < LOSS_TOLERANCE)
    if idle.any() and losses([point * ~idle])[0] < best + 2 * LOSS_TOLERANCE:
        point = point * ~idle
    return SearchResult(point, used, determined)


def _remembering(losses: BatchLossFunction) -> BatchLossFunction:
    known: dict[tuple[float, ...], float] = {}

    def remembered(points: Sequence[Array]) -> Array:
        keys = [tuple(each.round(9)) for each in points]
        if new := {key: each for key, each in zip(keys, points, strict=True) if key not in known}:
            known.update(zip(new, losses(list(new.values())), strict=True))
        return np.array([known[key] for key in keys])

    return remembered


def _stepped(losses: BatchLossFunction, point: Array, used: Array, progress: Progress) -> Array:
    """Each key moves while that helps, in ever smaller steps, and last to a parabola's bottom."""

    def moved(point: Array, step: Array) -> Array:
        while np.abs(point + step).max() <= _REACH + 1e-9:
            if not np.subtract(*losses([point, point + step])) > LOSS_TOLERANCE:
                break
            point = point + step
        return point

    axes = np.eye(len(used))[used]
    for done, (size, _) in enumerate(product(_STEPS, range(_PASSES))):
        progress("Searching", done, len(_STEPS) * _PASSES)
        for step in size * axes:  # a pass after one that moved nothing has only known points
            point = moved(moved(point, step), -step)
    for step in _STEPS[-1] * axes:
        below, here, above = losses([point - step, point, point + step])
        if (bend := below - 2 * here + above) > 0:
            bottom = point + step * np.clip((below - above) / (2 * bend), -1, 1)
            point = bottom if losses([bottom])[0] < here else point
    return point


def _evolved(
    losses: BatchLossFunction, centre: Array, used: Array, seed: int, progress: Progress
) -> Array:
    """By CMA-ES, which the jumps that thresholds put into a loss do not stop."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it speaks of plotting
        import cma

    size, rng = max(int(used.sum()), 2), random_stream(seed, "tuning")
    options = {
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,
        "verbose": -9,
        "signals_filename": "",
        "tolx": 0.03,
        "tolfun": LOSS_TOLERANCE / 2,
    }
    strategy, rounds = cma.CMAEvolutionStrategy(np.zeros(size), 0.5, options), 10 + 3 * size

    def placed(offsets: Array) -> Array:
        return (centre + np.eye(len(used))[used].T @ offsets[: used.sum()]).clip(-_REACH, _REACH)

    for done in range(rounds):
        progress("Searching", done, rounds)
        asked = strategy.ask()
        costs = losses([placed(each) for each in asked]) + _PULL * np.sum(np.square(asked), axis=1)
        strategy.tell(asked, costs.tolist())
        if strategy.stop():
            break
    last = [centre, placed(strategy.result.xbest), placed(strategy.result.xfavorite)]
    return last[int(np.argmin(losses(last)))]
