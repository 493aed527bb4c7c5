"""How every command reports bad input."""

import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "mcii"], 'Did you mean "mci"?'),
        (["run", "mci", "--set", "asynchrony.loss"], "KEY=VALUE"),
        (["run", "mci", "--set", "protocol.perod=1s"], "protocol.perod: unknown key"),
        (["run", "mci", "--duration=-5s"], "negative"),
        (["run", "mci", "--speed", "0"], "above zero"),
        (["run", "mci", "--workers", "0"], "1 or more"),
        (["run", "mci", "--runtime", "virtal"], 'Did you mean "virtual"?'),
        (["run", "mci", "--sped", "5"], "--help"),
        (["run", "mci", "--set=speed=max", "--external=x"], "Give a number"),
        (["margin", "mci", "--vary=seed.0", "--until=gap>1"], "single value"),
        (["export", "."], "not a run folder"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_leaves_nothing(cli, tmp_path, arguments, message):
    done = cli(*arguments, cwd=tmp_path)
    assert (done.code, done.stdout) == (2, "")
    assert len(done.stderr.splitlines()) == 1
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_with_json_an_error_is_one_object_too(cli, write_scenario, diamond):
    done = cli("check", write_scenario(diamond.replace('"24Mbps"', "24")), "--json")
    assert done.code == 2
    assert "net.toml, demands[0].rate" in done.json["error"]
