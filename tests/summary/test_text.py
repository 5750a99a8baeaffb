"""Test how results are displayed in Python and in notebooks."""

import simlab

SHORT = {"truth": "ideal", "parameters": {"distance": 0.2}, "jobs": 1}


def test_a_result_prints_as_a_table_and_is_ranked_in_a_notebook():
    result = simlab.run("walking", {"<b>": "dead-reckoning", "ours": "invekf"}, runs=2, **SHORT)
    title, headings, first, second = str(result).splitlines()[:4]
    assert (
        title == result.title and headings.split()[0] == "estimator" and "array" not in repr(result)
    )
    assert first.startswith("<b>") and f"{result[1].ate['position_m']:.4f}" in second
    page = result._repr_html_()
    assert page.index("<td>ours") < page.index("<td>&lt;b&gt;")
    assert repr(result[1]).startswith("<Score of ours: inconclusive, rotation_deg")


def test_convergence_sweep_and_suite_results_print_as_tables():
    vary = {"imu.latency_s": [0, 0.01]}
    for result, word in (
        (simlab.converge("walking", "invekf", trials=2, **SHORT), "2 of 2"),
        (simlab.sweep("walking", "invekf", vary=vary, runs=2, **SHORT), "imu.latency_s"),
        (simlab.suite("invekf", stages=["standing"], runs=2, jobs=1), "standing"),
    ):
        assert word in str(result) and word in result._repr_html_() and "array" not in str(result)
