from collections import Counter, defaultdict

import numpy as np
import pytest
from conftest import ROOT
from scipy import stats

import simlab
from simlab.datasets import preflight
from simlab.datasets.episodes import draw_episodes
from simlab.datasets.specification import read_specification
from simlab.datasets.splits import plan_splits

VARIED = """
seed = 3
episodes = 6000
splits = {train = 0.7, validation = 0.2, test = 0.1}
bodies = [
  {name = "icub", weight = 3},
  {name = "g1"},
  {name="people", human={height_m={normal=[1.7, 0.1], min=1.6}, mass_kg={choice=[60, 80]}}},
]
parameters.link_error = {uniform = [0, 0.02]}
sensor_parameters.feet.force_noise = {log_uniform = [0.1, 10]}
[[scenarios]]
name = "walking"
weight = 2
parameters = {distance = {uniform = [0.2, 0.4]}, turn_deg = {choice = [0, 10], weights = [3, 1]}}
[[scenarios]]
name = "standing"
parameters.duration = {integers = [1, 20]}
[[scenarios]]
name = "human-swing"
"""


@pytest.fixture
def specify(tmp_path):
    def read(text):
        (tmp_path / "spec.toml").write_text(text)
        return read_specification(tmp_path / "spec.toml")

    return read


def test_drawn_parameters_follow_their_distributions(specify):
    drawn = list(draw_episodes(specify(VARIED), 6000))

    def values(name):
        return [each.values[name] for each in drawn if name in each.values]

    def counts(labels):
        return np.unique(labels, return_counts=True)[1]

    continuous = {
        "distance": stats.uniform(0.2, 0.2),
        "sensors.feet.force_noise": stats.loguniform(0.1, 10),
        "body.height_m": stats.truncnorm(-1, np.inf, 1.7, 0.1),
    }
    chances = [stats.kstest(values(name), law.cdf).pvalue for name, law in continuous.items()]
    discrete = [
        ([each.scenario for each in drawn], [0.5, 0.25, 0.25]),
        ([each.body for each in drawn if each.scenario < 2], [0.75, 0.25]),
        (values("turn_deg"), [0.75, 0.25]),
        (values("duration"), [0.05] * 20),
    ]
    chances += [
        stats.chisquare(counts(labels), len(labels) * np.array(p)).pvalue for labels, p in discrete
    ]
    assert min(chances) > 1e-3
    assert abs(np.corrcoef(values("link_error"), values("sensors.feet.force_noise"))[0, 1]) < 0.05
    assert {each.body for each in drawn if each.scenario == 2} == {2}


def test_a_motion_is_in_one_split_and_adding_episodes_keeps_the_earlier_ones(specify):
    spec, homes = specify(VARIED), defaultdict(set)
    drawn = list(plan_splits(spec, 6000))
    for each in drawn:
        if "duration" in each.values:  # There are 40 motions, each drawn with many sensors.
            homes[each.body, each.values["duration"]].add(each.split)
    assert len(homes) == 40 and all(len(splits) == 1 for splits in homes.values())
    shares = Counter(each.split for each in drawn)
    assert [shares[name] for name in ("train", "validation", "test")] == pytest.approx(
        [4200, 1200, 600], abs=15
    )
    assert list(plan_splits(spec, 50)) == drawn[:50]


def test_splitting_by_body_puts_each_body_in_one_split(specify):
    homes = defaultdict(set)
    for each in plan_splits(specify(VARIED.replace("test = 0.1", 'test = 0.1, by = "body"')), 500):
        homes[each.body, each.values.get("body.height_m")].add(each.split)
    assert (
        all(len(splits) == 1 for splits in homes.values())
        and len(set(map(frozenset, homes.values()))) == 3
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("distance =", "distanse =", "unknown parameter 'distanse'"),
        ("[1, 20]", "[0, 20]", "duration: input should be greater than 0"),
        ("[0.2, 0.4]", "[0.4, 0.2]", r"distance: a range is \[lowest, highest\]"),
        ("uniform = [0.2", "uniformly = [0.2", "Did you mean 'uniform'"),
        ("[1.7, 0.1], min=1.6", "[1.7, 0.4]", "body people: height_m"),
        ("feet.force_noise", "feet.noise", "sensor_parameters: feet: unknown key 'noise'"),
        ("test = 0.1", "test = 0.2", "must sum to 1"),
        ('"standing"', '"standin"', "unknown scenario 'standin'"),
        (
            'name = "human-swing"',
            'name = "human-swing"\nbodies = ["icub", "people"]',
            "unknown joint",
        ),
        (
            "parameters.link_error = {uniform = [0, 0.02]}",
            'truth = "ideal"\nparameters.ground_sink_mm = 1',
            "no ideal truth",
        ),
    ],
)
def test_a_bad_specification_is_refused_before_any_work(tmp_path, old, new, message):
    assert old in VARIED  # Otherwise, 6,000 episodes would be generated.
    (tmp_path / "spec.toml").write_text(VARIED.replace(old, new))
    with pytest.raises(simlab.InputError, match="spec.toml: .*" + message):
        simlab.dataset(tmp_path / "spec.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.sweep
def test_the_large_example_specification_is_valid():
    assert (
        sum(
            count
            for count, _ in preflight.check(
                read_specification(ROOT / "examples" / "dataset_large.toml")
            ).values()
        )
        == 5000
    )
