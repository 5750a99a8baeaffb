"""Build synthetic scores for the tests of rankings, baselines and summaries."""

import numpy as np

from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.scores import Divergence, RunScore

TIME = np.arange(3) / 10


def run_score(run, axes, error=1.0):
    """Return the score of a run whose errors are constant at `axes` times their σ.

    Every absolute error is `error` times the RMS of the first three axes.
    """
    blocks = np.mean(axes.reshape(3, 3) ** 2, axis=1)
    size = error * np.sqrt(blocks[0])
    series = (np.full(5, size**2), [blocks.mean(), *blocks], axes)
    metrics = {"ate": {"position_m": size}}
    return RunScore(TIME, metrics, *(np.tile(each, (3, 1)) for each in series), run=run)


def score(name="a", runs=50, seed=0, error=1.0, anees=1.0, diverged=0):
    tally, rng = ScoreAccumulator(name, seed), np.random.default_rng(seed)
    for run in range(runs):
        finished = run_score(run, np.sqrt(anees) * rng.standard_normal(9), error / np.sqrt(anees))
        tally.add(Divergence(seed, run, 0.1, "on purpose") if run < diverged else finished)
    return tally.score()
