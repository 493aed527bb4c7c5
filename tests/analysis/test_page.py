"""A report's figures as image files. test_report.py covers the page's HTML."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(("file_format", "signature"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_each_figure_is_written_as_a_file_in_the_chosen_format(cli, virtual, diamond, file_format, signature):
    figures = cli("report", virtual(diamond).summary.out, "--figures", file_format, "--json").json["figures"]
    assert len(figures) == 8
    assert all(Path(file).read_bytes().startswith(signature) for file in figures)
