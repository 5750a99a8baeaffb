"""The least-squares problem of a robot's calibration, on made-up residuals."""

from dataclasses import replace

import numpy as np

from simlab.calibration.robot.linear_problem import LinearProblem


def made_up_problem(rng, x, window_sigma=0.0):
    """Return 40 windows of three rows, with noise of σ = 0.5 and an error that each window shares."""
    J = rng.normal(size=(120, len(x)))
    windows = np.repeat(np.arange(40), 3)
    noise = rng.normal(0, 0.5, 120) + window_sigma * rng.normal(size=40)[windows]
    return LinearProblem(
        r=noise - J @ x,
        J=J,
        systematic=np.full((120, 1), 1e-3),
        window_errors=np.full((120, 1), window_sigma),
        windows=windows,
        kinds=np.zeros(120, int),
        folds=windows // 5,
        prior_sigmas=np.full(len(x), 3.0),
    ).whitened()


def test_only_the_parameters_that_are_present_are_selected():
    rng = np.random.default_rng(0)
    selections = [made_up_problem(rng, [0, 1.0, 0, 0, -2.0]).select_parameters() for _ in range(10)]
    assert selections == [[1, 4]] * 10


def test_the_stated_sigma_matches_the_scatter_when_rows_share_an_error():
    rng = np.random.default_rng(0)
    problems = [made_up_problem(rng, [1.0, -2.0], window_sigma=2.0) for _ in range(30)]
    errors = np.array([problem.solve([0, 1]) - [1, -2] for problem in problems])
    sigmas = np.array([problem.sigmas([0, 1]) for problem in problems])
    assert 0.7 < np.sqrt(np.mean((errors / sigmas) ** 2)) < 1.4
    # Ignoring the shared error would give about √(2² + 0.5²) / √120 = 0.19.
    assert errors.std() < 0.1


def test_a_parameter_with_little_effect_does_not_explain_a_model_error():
    rows = np.arange(200)
    # Every row is off by five times the model's σ, which an error of ten prior σ would explain.
    problem = LinearProblem(
        r=np.full(200, 5.0),
        J=np.full((200, 1), 0.5),
        systematic=np.ones((200, 1)),
        window_errors=np.zeros((200, 1)),
        windows=rows,
        kinds=np.zeros(200, int),
        folds=rows // 20,
        prior_sigmas=np.ones(1),
    )
    assert problem.select_parameters() == []
    assert replace(problem, prior_sigmas=np.full(1, 10.0)).select_parameters() == [0]
