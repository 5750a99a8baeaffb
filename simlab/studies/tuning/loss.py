"""How badly a tuning does on one case. Lower is better."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.evaluation.scores import Divergence, RunScore
from simlab.studies.comparison import RunOutcome
from simlab.studies.tuning.cases import TuningCase

TUNING_CRITERIA = {
    "likelihood": "the likelihood of its errors under its covariance",
    "innovations": "the likelihood of its innovations",
    "accuracy": "its errors in rotation, position and velocity",
}
FAILURE_LOSS = 1e6  # the loss of a run that diverges, and of values that a tuning does not allow
_ERRORS = ("rotation_deg", "yaw_deg", "position_m", "velocity_mps")


def evaluate_tuning_loss(cases: Sequence[TuningCase], job: tuple[dict[str, Any], int]) -> float:
    """Of a tuning on the case with that index."""
    try:
        return loss_from_outcome(cases[job[1]].outcome(job[0]), cases[job[1]])
    except InputError:
        return FAILURE_LOSS


def available_criteria(score: RunScore) -> list[str]:
    """Best first."""
    needs = {
        "likelihood": score.nees,
        "accuracy": score.metrics.get("ate"),
        "innovations": score.nis,
    }
    return [name for name, values in needs.items() if values is not None]


def loss_from_outcome(score: RunOutcome, case: TuningCase) -> float:
    """In nats for each dimension of the error or innovation. A σ that is twice as wide adds ln 2."""
    if isinstance(score, Divergence) or case.criterion not in available_criteria(score):
        return FAILURE_LOSS
    assert score.trace
    rows, estimate = score.time >= case.since - 1e-9, score.trace.estimate
    if case.criterion == "accuracy":
        errors = score.metrics["ate"]
        loss = np.mean([np.log(errors[name] + 1e-12) for name in _ERRORS if name in errors])
    elif case.criterion == "likelihood":
        assert score.nees is not None and estimate.covariance is not None
        volumes = np.linalg.slogdet(estimate.covariance[rows])[1] / 9
        loss = np.mean(_tempered(score.nees[rows, 0].mean()) + volumes) / 2
    else:
        size = max(estimate.nis_dimension[rows].sum(), 1)
        surprise = max(estimate.nis[rows].sum() / size, 1e-12)
        if estimate.innovation_log_det is None:  # then only the size of NIS can be fitted
            loss = (_tempered(surprise) - np.log(surprise)) / 2
        else:
            loss = (_tempered(surprise) + estimate.innovation_log_det[rows].sum() / size) / 2
    return float(loss) if np.isfinite(loss) else FAILURE_LOSS


def _tempered(square: float) -> float:
    """A mean square as it is up to 10, and growing only slowly past that, where a search starts."""
    return square if square < 10 else 10 * (1 + float(np.log(square / 10)))
