"""What is wrong with an estimator, in words: where, when, and in which run."""

import numpy as np

from simlab.evaluation.consistency import Consistency
from simlab.evaluation.phases import contact_phase
from simlab.evaluation.scores import Score, Worst
from simlab.records.conventions import BLOCKS, Convention


def diagnosis(score: Score) -> str | None:
    """Everything that is wrong with an estimator, or None. NEES outranks NIS where there is both."""
    found = [inconsistency(score), None if score.divergences else shrinking(score)]
    return "\n".join(filter(None, found)) or None


def inconsistency(score: Score) -> str | None:
    if score.divergences:
        share = f" It diverged in {len(score.divergences)} of {score.runs} runs."
        return f"{score.estimator} {score.divergences[0]}.{share if score.runs > 1 else ''}"
    if score.consistency:
        return None if score.verdict == "consistent" else _of_nees(score, score.consistency)
    return surprise(score)


def deciding_verdict(score: Score) -> str | None:
    """That of NEES or, without truth, of NIS."""
    by_nis = score.innovations.verdict if score.innovations and not score.ate else None
    return score.verdict or by_nis


def failure(score: Score, allow_conservative: bool = False) -> str | None:
    """Why a check of consistency fails, or None."""
    if (verdict := deciding_verdict(score)) is None:
        lacking = (
            "it gives no covariance" if score.ate else "there is no truth, and it gives no NIS"
        )
        return f"{score.estimator} cannot be judged for consistency: {lacking}."
    return None if allow_conservative and verdict == "conservative" else inconsistency(score)


def surprise(score: Score) -> str | None:
    """What NIS finds."""
    nis = score.innovations
    if nis is None or nis.verdict == "consistent":
        return None
    sign = 1 if nis.verdict == "overconfident" else -1
    low, high = nis.test.bounds
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} is {nis.verdict} in its innovations: NIS {nis.anis:.3g}, allowed "
        f"{low:.2f} to {high:.2f} ({_runs(score.runs)}).\n"
        f"Worst {_when(score, float(nis.time[np.nanargmax(sign * nis.per_step)]))}{seed}."
    )


def shrinking(score: Score) -> str | None:
    """What the check of unobservable directions finds."""
    found = {name: each for name, each in (score.unobservable or {}).items() if each.shrinks}
    if not found:
        return None
    name = min(found, key=lambda each: found[each].ratio)
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} gains information that its sensors do not have, in {', '.join(found)}: "
        f"the σ of {name} falls to {found[name].ratio:.2g} of its first value "
        f"{_when(score, found[name].time)}{seed}."
    )


def where_worst(score: Score, worst: Worst) -> str:
    """The time at which the mean over runs is worst, and the run whose mean over time is."""
    text = f"Worst {_when(score, worst.time)}"
    if score.seed is None:
        return f"{text}, and in run {worst.run}." if score.runs > 1 else f"{text}."
    return (
        f"{text}, and in run {worst.run} of seed {score.seed} "
        f"(alone: --seed {score.seed} --first-run {worst.run} --runs 1)."
    )


def _of_nees(score: Score, consistency: Consistency) -> str:
    verdict, tests = consistency.verdict, consistency.tests
    sign = 1 if verdict == "overconfident" else -1
    failed = [name for name, test in tests.items() if test.verdict == verdict]
    name = max(failed, key=lambda each: (each != "total", sign * tests[each].anees))
    low, high = tests[name].bounds
    others = ", ".join(
        f"{key} {test.anees:.3g} ({'within bounds' if test.verdict == 'consistent' else test.verdict})"
        for key, test in tests.items()
        if key != name
    )
    if name == "total":
        fine = all(tests[block].verdict == "consistent" for block in BLOCKS)
        hint = " Each block passes alone, so suspect the correlations between them." * fine
    else:
        axes = consistency.axes[BLOCKS[name]]
        axis = int(np.argmax(sign * axes))
        hint = (
            f" Along {_axes_of(score, name)} {'xyz'[axis]}, errors are "
            f"{np.sqrt(axes[axis]):.2g} times its σ."
        )
    return (
        f"{score.estimator} is {verdict} in {name}: ANEES {_figure(tests[name].anees)}, allowed "
        f"{low:.2f} to {high:.2f} ({_runs(consistency.runs)}).{hint}\n"
        f"{where_worst(score, score.worst[name])}\nOthers: {others}."
    )


def _axes_of(score: Score, block: str) -> str:
    convention = score.trace.estimate.convention if score.trace else None
    in_body = convention == Convention.LEFT_INVARIANT or (
        convention == Convention.DECOUPLED_BODY and block == "rotation"
    )
    return "body" if in_body else "world"


def _when(score: Score, time: float) -> str:
    phase = contact_phase(score.trace, time)
    return f"at t = {time:.2f} s" + (f", in {phase}" if phase else "")


def _runs(count: int) -> str:
    return f"{count} run{'s' * (count > 1)}"


def _figure(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 1e4 else f"{value:.2g}"
