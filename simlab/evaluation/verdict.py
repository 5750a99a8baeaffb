"""The one rule by which every command, report and assertion judges an estimator's consistency."""

from simlab.evaluation.consistency import Consistency
from simlab.evaluation.innovations import InnovationConsistency

VERDICTS = ("consistent", "inconclusive", "conservative", "overconfident", "diverged")


def decide_verdict(tests: Consistency | InnovationConsistency | None, diverged: bool) -> str | None:
    """Return one of `VERDICTS`, or None if there is nothing to judge.

    A failed test is significant with any amount of data. A pass is `inconclusive` unless there was
    enough data to detect a covariance that is wrong by a factor of two.

    Args:
        tests: The NEES tests, or the NIS test if there is no full ground truth.
        diverged: Whether the estimator diverged in any run.
    """
    if diverged:
        return "diverged"
    if tests is None:
        return None
    if tests.verdict == "consistent" and not tests.conclusive:
        return "inconclusive"
    return tests.verdict


def is_failure(verdict: str | None, allow_conservative: bool) -> bool:
    """Return whether a verdict shows a fault. A covariance that is too large may be allowed."""
    if verdict == "conservative":
        return not allow_conservative
    return verdict in ("overconfident", "diverged")
