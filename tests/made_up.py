"""Build synthetic scores for the tests of rankings, baselines and summaries."""

import numpy as np

from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.accuracy import ATE_NAMES
from simlab.evaluation.normalised_errors import BASE_STATE_DIMENSIONS, NormalisedErrors
from simlab.evaluation.scores import Divergence, RunScore

TIME = np.arange(3) / 10


def run_score(run, axes, error=1.0):
    """Return the score of a run whose errors are constant at `axes` times their σ.

    Every absolute error is `error` times the RMS of the first three axes.
    """
    blocks = np.mean(axes.reshape(3, 3) ** 2, axis=1)
    size = error * np.sqrt(blocks[0])
    nees = np.tile([blocks.mean(), *blocks], (3, 1))
    normalised = NormalisedErrors(BASE_STATE_DIMENSIONS, nees, np.tile(axes, (3, 1)))
    squares = {name: np.full(3, size**2) for name in ATE_NAMES}
    metrics = {"ate": {"position_m": size}}
    return RunScore(TIME, metrics, squares, normalised, run=run, ground_truth="full")


def score(name="a", runs=50, seed=0, error=1.0, anees=1.0, diverged=0):
    tally, rng = ScoreAccumulator(name, seed), np.random.default_rng(seed)
    for run in range(runs):
        finished = run_score(run, np.sqrt(anees) * rng.standard_normal(9), error / np.sqrt(anees))
        tally.add(Divergence(seed, run, 0.1, "on purpose") if run < diverged else finished)
    return tally.score()
