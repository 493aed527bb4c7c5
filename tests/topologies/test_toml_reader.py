import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.topologies.errors import InputError
from netloop.topologies.toml_reader import parse_toml


@given(st.lists(st.sampled_from([*"[]{}=,.\"'#\n \\“", "a", "1", "true", "x = ", '"""', "5ms"]), max_size=12))
def test_text_is_parsed_as_the_standard_library_does_or_refused_with_a_line(pieces):
    text = "".join(pieces)
    try:
        expected = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(InputError, match=r"^file, line \d+: "):
            parse_toml(text, "file")
    else:
        assert parse_toml(text, "file") == expected


@pytest.mark.parametrize("number", ["9" * 5000, "0x" + "f" * 5000], ids=["decimal", "hexadecimal"])
def test_a_number_of_thousands_of_digits_is_an_input_error(refusal, diamond, number):
    assert "net.toml" in refusal(f"seed = {number}\n{diamond}").place


def test_brackets_in_names_and_comments_do_not_count_as_nesting(read, diamond):
    assert read(f'name = "{"[" * 99}"  # {"{" * 99}\n{diamond}').name == "[" * 99
