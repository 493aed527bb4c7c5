import datetime
import io
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.loader import load_scenario
from netloop.topologies.errors import InputError


@pytest.fixture(scope="module")
def plan():
    """A workbook whose sheets come in an awkward order, with an old hidden one, dates, and text among its numbers."""
    workbook = openpyxl.Workbook()
    workbook.active.append(["Read me"])
    midnight = datetime.datetime(2004, 3, 2)
    sheets = {
        "Old links": [["from", "to"], ["x", "y"]],
        "Traffic": [
            ["Time", "From", "To", "Rate (Mbps)"],
            [midnight - datetime.timedelta(minutes=5), 1, "b", 0.1 + 0.2],
            [midnight, 1, "b", 2],
        ],
        "Links": [["Plan"], [], [None, "From", "To", "Capacity (Mbps)", "Loss"], [None, 1, "b", 1.125, 0.02]],
    }
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook["Old links"].sheet_state = "hidden"
    workbook["Links"]["E4"].number_format = "0.0%"
    saved = io.BytesIO()
    workbook.save(saved)
    return saved.getvalue()


def test_links_and_demands_come_from_their_own_sheets(save_file, plan):
    file = save_file("plan.xlsx", plan)
    loaded = load_scenario(file, {"traffic.file": str(file)})
    link = loaded.scenario.network.links[0]
    assert (link.ends, link.capacity_bps, link.loss) == (("1", "b"), 1.125e6, 0.02)
    assert (loaded.scenario.demands[0].rate_bps, loaded.scenario.duration_s) == (0.3e6, 600)
    assert {'the sheet "Links"', 'the sheet "Traffic"'} <= set(loaded.assumed)


@given(start=st.integers(4, 6000), length=st.integers(1, 50))
def test_a_damaged_workbook_is_refused_or_gives_the_same_link(save_file, plan, start, length):
    with suppress(InputError):
        scenario = load_scenario(save_file("cut.xlsx", plan[:start] + bytes(length) + plan[start + length :])).scenario
        assert scenario.network.links[0].capacity_bps == 1.125e6
