import datetime
import io
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.loader import load_scenario
from netloop.topologies.errors import InputError
from netloop.topologies.imported.files import read_trace
from netloop.topologies.notes import Notes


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


def workbook_of(rows):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path, capacities_mbps):
    workbook = workbook_of([["Plan"], ["from", "to", "capacity (Mbps)"], ["a", "b", 100], [None, "c"], ["c", "d", 10]])
    for cells in ("A1:C1", "A3:A4", "C3:C4"):
        workbook.active.merge_cells(cells)
    workbook.save(tmp_path / "n.xlsx")
    capacities = capacities_mbps(load_scenario(tmp_path / "n.xlsx").scenario)
    assert (capacities["a", "b"], capacities["a", "c"], capacities["c", "d"]) == (100, 100, 10)


def test_a_formula_with_no_saved_result_is_refused(tmp_path):
    workbook_of([["from", "to", "capacity (Mbps)"], ["a", "b", 10], ["b", "c", "=C2*100"]]).save(tmp_path / "n.xlsx")
    with pytest.raises(InputError, match="cell C3: this formula has no saved result"):
        load_scenario(tmp_path / "n.xlsx")


@pytest.mark.parametrize(
    ("held", "number_format"), [(datetime.time(0, 30), "h:mm"), (datetime.time(0, 0, 30), "mm:ss")]
)
def test_a_time_under_the_heading_mm_ss_is_read_as_it_is_shown(tmp_path, held, number_format):
    workbook = workbook_of([["time (mm:ss)", "rate (Mbps)"], [datetime.time(0, 0), 1], [held, 2]])
    for cell in ("A2", "A3"):
        workbook.active[cell].number_format = number_format
    workbook.save(tmp_path / "trace.xlsx")
    assert read_trace(tmp_path / "trace.xlsx", None, Notes()).times_s.tolist() == [0, 30]


def test_a_text_whose_point_could_separate_thousands_is_refused(tmp_path):
    workbook_of([["from", "to", "capacity (Mbps)"], ["a", "b", 10], ["b", "c", "1.000"]]).save(tmp_path / "n.xlsx")
    with pytest.raises(InputError, match="could mean 1000 or 1"):
        load_scenario(tmp_path / "n.xlsx")
