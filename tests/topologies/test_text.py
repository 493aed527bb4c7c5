import codecs
import gzip
import unicodedata

import pytest


@pytest.mark.parametrize(
    "encode",
    [
        pytest.param(lambda text: text.encode("utf-8-sig"), id="BOM"),
        pytest.param(lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"), id="UTF-16LE"),
        pytest.param(lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"), id="UTF-16BE"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode(), id="CRLF"),
        pytest.param(lambda text: text.replace("\n", "\r").encode(), id="CR"),
        pytest.param(lambda text: unicodedata.normalize("NFD", text).encode(), id="decomposed accents"),
    ],
)
def test_a_file_means_the_same_however_an_editor_saved_it(read, awkward, awkward_names, encode):
    scenario = read(encode(awkward))
    assert scenario.network.nodes == awkward_names
    assert scenario == read(awkward)


def test_a_legacy_encoding_is_refused_at_its_line_and_not_guessed(refusal):
    error = refusal("seed = 1\n# Zürich\n".encode("cp1252"))
    assert error.place.endswith("line 2")
    assert "Save the file as UTF-8" in error.problem


def test_a_file_over_64_mb_is_refused_with_the_limit(refusal, tmp_path):
    file = tmp_path / "huge.toml"
    with file.open("wb") as binary_file:
        binary_file.truncate(64 * 2**20 + 1)
    assert "64 MB" in refusal(file).problem


def test_a_gzipped_file_reads_as_the_plain_one(read, awkward, tmp_path):
    (tmp_path / "net.toml").write_bytes(awkward.encode())
    (tmp_path / "net.toml.gz").write_bytes(gzip.compress(awkward.encode()))
    assert read(tmp_path / "net.toml.gz").network == read(tmp_path / "net.toml").network


@pytest.mark.parametrize(
    ("content", "words"),
    [
        pytest.param(lambda: gzip.compress(b"from,to\na,b\n" * 100)[:-12], "cut short", id="cut"),
        pytest.param(lambda: gzip.compress(bytes(64 * 2**20 + 1), 1), "64 MB", id="large once unpacked"),
    ],
)
def test_a_gzipped_file_is_refused_if_it_is_cut_or_unpacks_past_the_limit(refusal, tmp_path, content, words):
    (tmp_path / "net.csv.gz").write_bytes(content())
    assert words in refusal(tmp_path / "net.csv.gz").problem
