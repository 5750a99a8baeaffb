"""Tests of which tuning values an estimator receives."""

import re
import tomllib

import pytest
from conftest import ROOT

import simlab
from simlab.estimators import InvariantKio, Ocekf
from simlab.estimators.builtin_tunings import load_tuning, read_tuning_overrides
from simlab.estimators.legged.invariant_kio.retired_keys import RETIRED_KEYS, find_retired_keys
from simlab.sensors.profile_loader import load_sensors
from simlab.support.aliases import RENAMED_TUNING_KEYS

RELEASED = ROOT / "tests/released/5295073/tunings"


@pytest.fixture(scope="module")
def stand():
    return simlab.record("standing", truth="ideal", parameters={"duration": 0.1})


def received_tuning(kind, recording, tuning):
    seen = []

    class Spy(kind):
        def __init__(self, setup):
            super().__init__(setup)
            seen.append(setup.tuning)

    simlab.replay(recording, Spy, tuning=tuning)
    return seen[-1]


def test_hardware_gives_the_default_filter_its_own_noise_and_others_the_released_one(stand):
    released = tomllib.loads((RELEASED / "hardware.toml").read_text())
    others, own = (received_tuning(kind, stand, "hardware") for kind in (Ocekf, InvariantKio))
    for table in ("noise", "prior", "contact", "kinematics"):
        assert released[table].items() <= getattr(others, table).model_dump().items()
    assert own.noise.accelerometer != others.noise.accelerometer


def test_a_users_value_overrides_the_estimators_own_table(stand):
    own = received_tuning(InvariantKio, stand, "hardware").noise
    mine = received_tuning(
        InvariantKio, stand, {"base": "hardware", "noise": {"accelerometer": 0.03}}
    ).noise
    assert mine == own.model_copy(update={"accelerometer": 0.03})
    whole = load_tuning("hardware", None)
    assert received_tuning(InvariantKio, stand, whole).noise == whole.noise


def test_retired_keys_cause_a_single_warning(stand):
    path = RELEASED / "invariant-kio.toml"
    with pytest.warns(simlab.SimlabWarning) as caught:
        simlab.replay(stand, ["invariant-kio", "ocekf"], tuning=path)
    (warning,) = (str(each.message) for each in caught if "no longer" in str(each.message))
    assert str(path) in warning and "slip.onset" in warning and "stance.landing" not in warning


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
@pytest.mark.parametrize(
    ("name", "simulated"),
    [
        ("matched", True),
        ("hardware", True),
        ("hardware", False),
        ("thesis", True),
        ("thesis", False),
    ],
)
def test_a_built_in_tuning_object_keeps_its_retired_values_without_a_warning(name, simulated):
    sensors = load_sensors("icub") if simulated else None
    original = load_tuning(name, sensors)
    reloaded = load_tuning(read_tuning_overrides(original, simulated)[0], sensors, "invariant-kio")
    assert reloaded.model_dump(exclude={"notes"}) == original.model_dump(exclude={"notes"})


def test_a_matched_tuning_object_keeps_its_retired_values_on_a_real_log():
    original = load_tuning("matched", load_sensors("icub"))
    with pytest.warns(simlab.SimlabWarning, match="no longer reads"):
        reloaded = load_tuning(read_tuning_overrides(original, simulated=False)[0], None)
    assert reloaded.model_dump(exclude={"notes"}) == original.model_dump(exclude={"notes"})


# 0 is the key's default, which `matched` overrides.
@pytest.mark.parametrize(("name", "onset"), [("hardware", 0.4), ("matched", 0.0)])
def test_tune_keeps_a_retired_key_that_was_changed_in_a_tuning_object(short_walk, name, onset):
    start = load_tuning(name, short_walk.sensors).changed({"slip": {"onset": onset}})
    with pytest.warns(simlab.SimlabWarning, match=r"custom: slip\.onset: .* no longer reads"):
        tuned = simlab.tune(
            short_walk, "legged-odometry", tuning=start, keys="contact.make", jobs=1
        )
    assert find_retired_keys(tuned.tuning) == ["slip.onset"]
    assert tuned.tuning["slip"]["onset"] == onset


def test_the_reference_lists_the_default_filters_keys_and_they_are_at_most_fifteen():
    page = (ROOT / "docs/reference/files.md").read_text().partition("## A sensor profile")[0]
    rows = re.findall(r"^\| `((?:imu\.|stance\.|slip\.|noise\.gap_)\w+)` \|(.*)", page, re.M)
    tuning = load_tuning("hardware", None).model_dump(exclude=RETIRED_KEYS)
    own = {f"{name}.{key}" for name in ("imu", "stance", "slip") for key in tuning[name]}
    own |= {f"noise.{key}" for key in tuning["noise"] if key.startswith("gap_")}
    own = {RENAMED_TUNING_KEYS.get(key, key) for key in own}  # A dump has the released spellings.
    assert {key for key, _ in rows} == own and len(own) <= 15
