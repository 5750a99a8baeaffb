"""Test that the released spellings of public names and keys mean the same as the current ones."""

import importlib
import inspect

import pytest

import simlab
from simlab.errors import InputError
from simlab.estimators.builtin_tunings import load_tuning
from simlab.support import aliases

NUMERIC_KEYS = [
    (table, released, current)
    for table, keys in aliases.TUNING_KEYS.items()
    for released, current in keys.items()
    if table != "slip"
]


@pytest.mark.parametrize(("table", "released", "current"), NUMERIC_KEYS)
def test_both_spellings_of_a_tuning_key_set_the_same_value(table, released, current):
    old, new = (
        getattr(load_tuning({"base": "hardware", table: {key: 0.123}}, None), table)
        for key in (released, current)
    )
    assert old == new
    assert getattr(new, released) == getattr(old, current) == 0.123


def test_different_values_under_the_two_spellings_are_refused():
    stance = {"give_m": 0.01, "compliance_std_m": 0.02}
    with pytest.raises(InputError, match="give_m is the older name of compliance_std_m"):
        load_tuning({"base": "hardware", "stance": stance}, None)


@pytest.mark.parametrize("slip", [{"gate": 0.0}, {"enabled": False}])
def test_either_spelling_switches_slip_detection_off(slip):
    assert load_tuning("hardware", None).slip.enabled
    changed = load_tuning({"base": "hardware", "slip": slip}, None).slip
    assert (changed.enabled, changed.gate) == (False, 0.0)


def test_released_module_names_refer_to_the_current_objects():
    for name, names in aliases.MODULE_NAMES.items():
        module = importlib.import_module(name)
        for released, current in names.items():
            assert getattr(module, released) is getattr(module, current)


def test_released_members_of_a_body_refer_to_the_current_ones(icub):
    for released, current in aliases.MEMBERS["Body"].items():
        assert getattr(icub, released) == getattr(icub, current)


def test_a_renamed_argument_is_accepted_under_both_names():
    assert {"stretch", "time_window"} <= inspect.signature(simlab.calibrate_suit).parameters.keys()
