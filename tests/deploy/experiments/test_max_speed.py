import re

import pytest


@pytest.mark.slow
def test_the_highest_speed_is_one_at_which_a_trial_kept_time(cli, diamond_file):
    done = cli("run", diamond_file, "--speed=max", "--duration=20", "--workers=2", "--json")
    late_ms = re.search(rf"at {done.json['speed']:g}×, lateness is ([\d.]+) ms", done.stderr)
    assert float(late_ms[1]) < 100
