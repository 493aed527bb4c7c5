import pytest


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        pytest.param(lambda: "x = " + "[" * 5000 + "]" * 5000, "limit of 64", id="nested lists"),
        pytest.param(lambda: "x" + ".x" * 5000 + " = 1", "limit of 64", id="nested keys"),
        pytest.param(lambda: "demands = [" + "{}," * 200_001 + "]", "200,000 demands", id="demands"),
        pytest.param(
            lambda: "topology.links = [" + "".join(f"{{from={2 * n},to={2 * n + 1}}}," for n in range(5001)) + "]",
            "10,000 nodes",
            id="nodes",
        ),
    ],
)
def test_a_scenario_past_a_limit_is_refused_with_the_limit(refusal, content, limit):
    assert limit in refusal(content() + "\n").problem
