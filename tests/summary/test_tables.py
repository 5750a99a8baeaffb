"""Test the tables that summarise scores."""

from dataclasses import replace

import made_up

from simlab.summary.tables import tracking_table


def test_a_run_in_the_loop_that_diverged_does_not_count_as_a_run_without_a_fall():
    tracking = {"on_estimate": None, "on_true_state": None}
    diverged = replace(made_up.score(runs=3, diverged=1), falls=[], tracking=tracking)
    assert tracking_table([diverged])[1][1][1] == "0 of 2, and 1 diverged"
