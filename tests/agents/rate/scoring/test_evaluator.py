"""The scoring of ABR runs."""

from netloop.agents.registry import evaluator_of
from netloop.analysis.evaluated_run import evaluate_run


def test_a_run_that_ends_before_its_first_record_has_no_scores_and_no_figures(read):
    evaluation = evaluate_run({}, evaluator_of(read("abr-three-node"))).evaluation
    assert (evaluation.metrics["cost"], evaluation.figures) == (None, [])
