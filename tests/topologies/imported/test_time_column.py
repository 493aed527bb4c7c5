from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.topologies.errors import InputError
from netloop.topologies.imported.files import read_trace
from netloop.topologies.notes import Notes


@pytest.fixture(scope="module")
def times_s(save_file):
    def times_s(heading, cells):
        text = f"{heading};rate\n" + "".join(f"{cell};1Mbps\n" for cell in cells)
        return read_trace(save_file("trace.csv", text), None, Notes()).times_s.tolist()

    return times_s


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", ["0", "5min"]),
        ("time (ms)", ["0", "300000"]),
        ("minutes", ["0", "5"]),
        ("time", ["14:05", "14:10"]),
        ("time (mm:ss)", ["00:30", "05:30"]),
        ("time", ["00:30.5", "05:30.5"]),
        ("time", ["11:58 AM", "12:03 PM"]),
        ("time", ["200403012355", "200403020000"]),
        ("time", ["200403012355.0", "200403020000.0"]),
        ("time", ["2.00403012355E+11", "2.0040302E+11"]),
        ("time", ["200,403,012,355", "200,403,020,000"]),
        ("time", ["20040301-2355", "20040302-0000"]),
        ("time", ["2004-03-01-23-55", "2004-03-02-00-00"]),
        ("time", ["2004-03-01T23:55:00Z", "2004-03-02T01:00:00+01:00"]),
        ("time", ["2004/03/01 23:55", "2004/03/02 0:00"]),
        ("time", ["Mon Mar 1 23:55:00 2004", "Tue Mar 2 00:00:00 2004"]),
        ("time", ["1 March 2004 23:55", "2 March 2004 00:00"]),
        ("time", ["01.03.2004 23:55", "02.03.2004 00:00"]),
        ("time", ["12/03/2004 23:55", "13/03/2004 00:00"]),
        ("time", ["3/12/04 11:55 PM", "3/13/04 12:00 AM"]),
        ("time", ["01/03/2004 14:05", "01/03/2004 14:10"]),  # on one day, the order does not matter
        ("time (dd/mm/yyyy hh:mm)", ["01/03/2004 23:55", "02/03/2004 00:00"]),
        ("date;time", ["2004-03-01;23:55", "2004-03-02;0:00"]),
        ("time", ["2024-03-31 01:55:00 GMT+1", "2024-03-31 03:00:00 GMT+2"]),
        ("time", ["20240301T100000Z", "20240301T100500Z"]),
        ("time", ["20240301105500123", "20240301110000123"]),
        ("time (hhmm)", ["955", "1000"]),
        ("time;time_unit", ["0;ms", "300000;ms"]),
        ("", ["0 days 23:55:00", "1 days 00:00:00"]),  # as pandas writes an index of time spans
        ("timestamp", ["1700000000", "1700000300"]),
        ("timestamp (UTC)", ["1700000000000", "1700000300000"]),
        ("ts", ["1700000000000000001", "1700000300000000001"]),
        ("time", ["38047.5868055556", "38047.5902777778"]),
        ("time", ["38047,5868055556", "38047,5902777778"]),
    ],
    ids=str,
)
def test_each_usual_form_gives_five_minutes(times_s, heading, cells):
    assert times_s(heading, cells) == [0, 300]


def test_months_are_as_long_as_the_calendar_has_them(times_s):
    assert times_s("date", ["2024-02", "2024-03"]) == [0, 29 * 86400]


def test_seconds_are_taken_as_they_are_even_where_they_could_count_days(times_s):
    assert times_s("time", [36000, 36300]) == [36000, 36300]
    assert times_s("time (s)", [38047.5, 38048]) == [38047.5, 38048]
    assert times_s("time (d)", [38047.5, 38048]) == times_s("date", [38047.5, 38048]) == [0, 43200]


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("date", ["01/02/2024", "02/02/2024"], "could be dd/mm/yyyy or mm/dd/yyyy"),
        ("time", ["38047.5", "38048"], "seconds, or a spreadsheet's dates"),
        ("time (mm:ss)", ["59:30", "00:00"], "same hour or the next"),
        ("time", ["59:59.0", "00:00.0"], "same hour or the next"),
        ("time", ["24.03.01", "24.03.02"], "could be dd/mm/yyyy or yy/mm/dd"),
        ("date;time (s)", ["2024-03-01;10", "2024-03-01;15"], "no time of day"),
        ("time", ["13/03/2004", "03/14/2004"], "line 3.*no clear time"),
        ("time", ["2004-03-01 14:05", "14:10"], "line 3.*no clear time"),
        ("time", ["2004-03-01", "now"], "line 3.*no clear time"),
        ("time", ["2004-03-01", "2004-02-30"], "line 3.*no clear time"),
        ("time", ["0", "1700000000000"], "line 3.*30 years"),
        ("time", ["0", "n/a"], "line 3.*missing"),
        ("time", ["60", "1min"], "line 3.*one rate for each time"),
    ],
    ids=str,
)
def test_an_unclear_time_is_refused_with_the_ambiguity(times_s, heading, cells, words):
    with pytest.raises(InputError, match=words):
        times_s(heading, cells)


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("time", ["Dec 31 23:55:00", "Jan  1 00:00:00"], "goes back"),
        ("hour", [22, 23, 0], "goes back"),
        ("time", ["12:55", "1:00"], "goes back"),
        ("day;time", ["1;10:00", "2;11:00"], '"day"'),
        ("time", [45352, 45382], "time (d)"),
        ("time", ["0000", "0055", "0100"], "time (hhmm)"),
        ("time", [2403010055, 2403010100], "after 2038"),
    ],
    ids=str,
)
def test_a_time_that_may_mean_something_else_gets_a_warning(save_file, heading, cells, words):
    notes = Notes()
    read_trace(save_file("trace.csv", f"{heading};rate\n" + "".join(f"{cell};1Mbps\n" for cell in cells)), None, notes)
    assert words in str(notes.warnings)


FORMS = {
    "ISO": datetime.isoformat,
    "Unix": lambda moment: int(moment.timestamp()),
    "Unix ms": lambda moment: int(moment.timestamp()) * 1000,
    "serial": lambda moment: f"{moment.timestamp() / 86400 + 25569:.10f}",
    "compact": "{:%Y%m%d%H%M%S}".format,
    "day first": "{:%d/%m/%Y %H:%M:%S}".format,
    "month first": "{:%m/%d/%y %I:%M:%S %p}".format,
    "month's name": "{:%d %b %Y %H:%M:%S}".format,
}


@given(
    start=st.datetimes(datetime(2002, 1, 1), datetime(2030, 1, 1)),
    offsets_s=st.sets(st.integers(1, 40 * 86400), min_size=1, max_size=5),
    form=st.sampled_from(list(FORMS)),
)
def test_moments_in_any_form_are_read_rightly_or_called_ambiguous(times_s, start, offsets_s, form):
    expected = [0, *sorted(offsets_s)]
    start = start.replace(microsecond=0, tzinfo=UTC)
    try:
        outcome = times_s("time", [FORMS[form](start + timedelta(seconds=offset_s)) for offset_s in expected])
    except InputError as error:
        outcome = error.problem
    assert outcome == expected or (form in ("serial", "day first", "month first") and "could be" in outcome)


def test_the_row_numbers_that_pandas_writes_are_not_silently_taken_for_times(save_file):
    dated = save_file("dated.csv", ",Interval start,rate (Mbps)\n0,2024-03-01 10:00,1\n1,2024-03-01 10:05,2\n")
    with pytest.raises(InputError, match='the first column, or in "Interval start"'):
        read_trace(dated, None, Notes())
    notes = Notes()
    read_trace(save_file("counted.csv", ",offset,rate (Mbps)\n0,0,1\n1,300,2\n"), None, notes)
    assert "may only number the rows" in notes.warnings[0]
