"""Minimise a loss over scale factors. A point is the vector of the logarithms of the factors."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from simlab.support.arrays import Array
from simlab.support.progress import Progress
from simlab.support.seeds import random_stream

BatchLossFunction = Callable[[Sequence[Array]], Array]
LOSS_TOLERANCE = 0.002  # A smaller change of the loss is ignored.
# This weight of the squared distance from the start keeps keys with little effect from drifting.
_REGULARISATION = 0.0005
_MAX_LOG_FACTOR = np.log(1e4)
_COMMON_LOG_FACTORS = np.log([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100])
_LOG_2 = np.log(2.0)
_MAX_KEYS_FOR_DESCENT = 2
_LOG_STEP_SIZES = np.log(10) / np.array([1, 2, 4, 8])
_PASSES = 3  # Coordinate descent passes over the keys this many times with each step size.


@dataclass(frozen=True)
class SearchResult:
    """The outcome of a search.

    Attributes:
        point: The logarithm of the best factor for each key.
        used: Whether each key affects the loss at all.
        determined: Whether halving and doubling each key both increase the loss.
    """

    point: Array
    used: Array
    determined: Array


def minimise_loss(
    losses: BatchLossFunction,
    is_noise_key: Array,
    seed: int,
    progress: Progress,
    quick: bool = False,
) -> SearchResult:
    """Search for the factors with the lowest loss, starting with all factors at 1.

    Args:
        losses: The function that evaluates a batch of points.
        is_noise_key: A mask of the noise keys, which are first scaled by one common factor.
        seed: The seed of the random search.
        progress: The callback that reports progress.
        quick: Whether to use coordinate descent even for many keys, instead of CMA-ES.
    """
    count = len(is_noise_key)
    start = np.zeros(count)
    losses = _cached(losses)
    progress("Trying each key")
    # Each key is multiplied and divided by 10. It is used if either changes the loss.
    tenfold = np.log(10) * np.eye(count)
    start_loss, *probe_losses = losses([start, *tenfold, *-tenfold])
    used = (np.abs(np.reshape(probe_losses, (2, count)) - start_loss) > 1e-12).any(axis=0)
    if not used.any():
        return SearchResult(start, used, used)
    centre, used_noise_keys = start, is_noise_key & used
    if used_noise_keys.sum() > 1:
        # Try each common factor on all noise keys, and start from the best. The other keys stay at
        # 0, which is a factor of 1.
        scaled_points = [log_factor * used_noise_keys for log_factor in _COMMON_LOG_FACTORS]
        centre = scaled_points[np.argmin(losses(scaled_points))]
    if quick or used.sum() <= _MAX_KEYS_FOR_DESCENT:
        point = _coordinate_descent(losses, centre, used, progress)
    else:
        point = _cma_es(losses, centre, used, seed, progress)
    progress("Checking what is determined")
    return _reset_undetermined_keys(losses, point, used)


def _reset_undetermined_keys(losses: BatchLossFunction, point: Array, used: Array) -> SearchResult:
    """Find the keys that the data does not determine, and reset them to their initial values.

    `point` is the best point of the search, and `used` is the mask of the keys that affect the loss.
    """
    # Each used key is doubled, halved, and reset to its initial value, one key at a time.
    axes = np.eye(len(used))[used]
    doubled, halved, reset = point + _LOG_2 * axes, point - _LOG_2 * axes, point * (1 - axes)
    best, *probe_losses = losses([point, *doubled, *halved, *reset])
    rise_if_doubled, rise_if_halved, rise_if_reset = np.reshape(probe_losses, (3, -1)) - best
    # An undetermined key returns to its initial value if that does not increase the loss.
    determined, resettable = used.copy(), used.copy()
    determined[used] = np.minimum(rise_if_doubled, rise_if_halved) > LOSS_TOLERANCE
    resettable[used] = ~determined[used] & (rise_if_reset < LOSS_TOLERANCE)
    # Multiplying by the mask resets all these keys at once, which must not cost much either.
    if resettable.any() and losses([point * ~resettable])[0] < best + 2 * LOSS_TOLERANCE:
        point = point * ~resettable
    return SearchResult(point, used, determined)


def _cached(losses: BatchLossFunction) -> BatchLossFunction:
    """Wrap a loss function so that it evaluates each point only once."""
    cache: dict[tuple[float, ...], float] = {}

    def cached_losses(points: Sequence[Array]) -> Array:
        keys = [tuple(each.round(9)) for each in points]
        if new := {key: each for key, each in zip(keys, points, strict=True) if key not in cache}:
            cache.update(zip(new, losses(list(new.values())), strict=True))
        return np.array([cache[key] for key in keys])

    return cached_losses


def _coordinate_descent(
    losses: BatchLossFunction, point: Array, used: Array, progress: Progress
) -> Array:
    """Return a better point, found by changing one of the `used` keys at a time.

    Each key is stepped up or down for as long as the loss falls, with ever smaller steps. Finally, a
    parabola through three losses refines each key.
    """

    def descend(point: Array, step: Array) -> Array:
        while np.abs(point + step).max() <= _MAX_LOG_FACTOR + 1e-9:
            before, after = losses([point, point + step])
            if not before - after > LOSS_TOLERANCE:
                break
            point = point + step
        return point

    axes = np.eye(len(used))[used]
    for done, (size, _) in enumerate(product(_LOG_STEP_SIZES, range(_PASSES))):
        progress("Searching", done, len(_LOG_STEP_SIZES) * _PASSES)
        for step in size * axes:  # If the previous pass moved nothing, all losses are cached.
            point = descend(descend(point, step), -step)
    for step in _LOG_STEP_SIZES[-1] * axes:
        below, here, above = losses([point - step, point, point + step])
        if (curvature := below - 2 * here + above) > 0:
            # This is the vertex of the parabola through the three losses, at most one step away.
            minimum = point + step * np.clip((below - above) / (2 * curvature), -1, 1)
            point = minimum if losses([minimum])[0] < here else point
    return point


def _cma_es(
    losses: BatchLossFunction, centre: Array, used: Array, seed: int, progress: Progress
) -> Array:
    """Search the `used` keys around `centre` with the evolution strategy CMA-ES.

    CMA-ES needs no gradient, so it tolerates the discontinuities that thresholds cause in a loss.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The import warns if it cannot plot.
        import cma

    # CMA-ES needs at least two dimensions. With only one used key, `to_point` ignores the second.
    size = max(int(used.sum()), 2)
    rng = random_stream(seed, "tuning")
    options = {
        # With its own generator and a seed of NaN, cma leaves NumPy's global generator alone.
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": np.nan,
        "verbose": -9,
        "signals_filename": "",
        "tolx": 0.03,  # The search stops once the factors change by less than about 3%.
        "tolfun": LOSS_TOLERANCE / 2,
    }
    # The search variables are offsets from `centre`, with an initial σ of 0.5 in the logarithm.
    strategy = cma.CMAEvolutionStrategy(np.zeros(size), 0.5, options)
    rounds = 10 + 3 * size

    def to_point(offsets: Array) -> Array:
        point = centre.copy()
        point[used] += offsets[: used.sum()]
        return point.clip(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)

    for done in range(rounds):
        progress("Searching", done, rounds)
        population = strategy.ask()
        penalties = _REGULARISATION * np.sum(np.square(population), axis=1)
        costs = losses([to_point(offsets) for offsets in population]) + penalties
        strategy.tell(population, costs.tolist())
        if strategy.stop():
            break
    # The finalists are the start, the best sample, and the mean of the final distribution.
    finalists = [centre, to_point(strategy.result.xbest), to_point(strategy.result.xfavorite)]
    return finalists[int(np.argmin(losses(finalists)))]
