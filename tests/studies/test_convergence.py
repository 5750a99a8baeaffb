from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.studies.convergence import time_to_converge


@pytest.mark.usefixtures("drawing")
def test_converge_compares_convergence_times_on_the_real_walk(cli, data, tmp_path):
    log = (data / "icub" / "walking.mat", "--map", data / "icub" / "map.toml", "--body", "icub")
    names = ("-e", "diligent-kio", "-e", "ocekf", "-e", "legged-odometry")
    diligent, ocekf, odometry = cli.json(
        "converge", *log, *names, "--tuning", "thesis", "--out", tmp_path
    )["results"]
    assert (
        diligent["converged"] == 25 and diligent["time_to_converge_s"] < ocekf["time_to_converge_s"]
    )
    assert odometry["time_to_converge_s"] is None and (tmp_path / "convergence.png").exists()


def test_a_brief_dip_below_the_threshold_is_not_convergence(short_walk):
    time = np.arange(500) / 100
    assert time_to_converge(time, ((time > 0.5) & (time < 1.2)) | (time >= 2)) == 2
    assert time_to_converge(time, time > 4.5) == np.inf
    with pytest.raises(simlab.InputError, match="needs ground truth"):
        simlab.converge(replace(short_walk, truth=None))
