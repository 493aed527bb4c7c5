"""The scoring of ABR runs."""


def test_a_run_that_ends_before_its_first_record_has_no_scores_and_no_figures(read):
    scenario = read("abr-three-node")
    evaluation = scenario.protocol.evaluator(scenario).evaluate({}, 0.5)
    assert (evaluation.metrics["cost"], evaluation.figures) == (None, [])
