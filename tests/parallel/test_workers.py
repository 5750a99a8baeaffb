"""Monte Carlo on several processes."""

import os
import signal
import time

import pytest
from conftest import spawn

import simlab

SLOW = """
import os, pathlib, time, simlab
class Slow:
    def __init__(self, setup):
        self.start, mark = setup.initial, pathlib.Path(__file__).with_name("first")
        if mark.exists():
            mark.with_name(f"{os.getpid()}.pid").touch()
            time.sleep(600)
        mark.touch()
    def step(self, sample):
        return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)
"""


def test_results_do_not_depend_on_jobs():
    def outcome(jobs):
        result = simlab.run(
            "walking", ["invekf", "swa"], truth="ideal", runs=9, jobs=jobs
        ).to_dict()
        return result | {"results": [each | {"step_us": None} for each in result["results"]]}

    assert outcome(1) == outcome(2) == outcome(3)


def test_ctrl_c_stops_busy_workers(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    options = ("--truth", "ideal", "--jobs", 2, "-e", f"{tmp_path}/slow.py:Slow")
    process = spawn("run", "walking", *options, start_new_session=True)
    try:
        while len(workers := [int(each.stem) for each in tmp_path.glob("*.pid")]) < 2:
            assert process.poll() is None, process.communicate()
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=120)  # the workers would sleep for 600 s
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in err
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)
