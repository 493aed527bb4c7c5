import pytest

pytest.register_assert_rewrite("tests.stress.invariants")  # so that a failure shows its values
