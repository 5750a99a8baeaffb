"""A diagnosis has typed attributes, and still works wherever a string does."""

import copy
import json
import pickle
from dataclasses import replace

import pytest

from simlab.logs.checks.units import check_units_and_signs
from simlab.logs.diagnosis import Diagnosis, has_root_cause

ROOT_CAUSE = Diagnosis("the unit is wrong.", "imu", is_root_cause=True)


def contents(diagnosis):
    return type(diagnosis), str(diagnosis), diagnosis.stream, diagnosis.is_root_cause


def test_a_diagnosis_works_as_text_and_as_json():
    assert f"log: {ROOT_CAUSE}" == "log: the unit is wrong."
    assert json.loads(json.dumps([ROOT_CAUSE])) == [ROOT_CAUSE] == ["the unit is wrong."]


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_pickling_keeps_the_attributes(protocol):
    assert contents(pickle.loads(pickle.dumps(ROOT_CAUSE, protocol))) == contents(ROOT_CAUSE)


def test_copying_and_adding_a_prefix_keep_the_attributes():
    assert contents(copy.deepcopy(ROOT_CAUSE)) == contents(ROOT_CAUSE)
    prefixed = ROOT_CAUSE.with_prefix("later, ")
    assert contents(prefixed) == (Diagnosis, "later, the unit is wrong.", "imu", True)


def test_only_a_diagnosis_that_is_marked_counts_as_a_root_cause():
    others = ["plain text", Diagnosis("a sign is wrong.", "feet")]
    assert not has_root_cause(others)
    assert has_root_cause([*others, ROOT_CAUSE])


@pytest.mark.parametrize(("factor", "is_root_cause"), [(-1, False), (1000, True)])
def test_a_check_names_the_stream_and_marks_a_wrong_unit(short_walk, factor, is_root_cause):
    streams = short_walk.measurements
    feet = replace(streams.feet, wrench=factor * streams.feet.wrench)
    recording = replace(short_walk, measurements=replace(streams, feet=feet))
    (diagnosis,) = check_units_and_signs(recording)
    assert (diagnosis.stream, diagnosis.is_root_cause) == ("feet", is_root_cause)
