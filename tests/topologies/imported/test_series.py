import pytest

from netloop.topologies.errors import InputError


def test_a_series_of_matrices_and_a_trace_are_replayed(virtual, save_file, triangle_csv):
    save_file("day.csv", "time,from,to,rate (Mbps)\n23:00,a,b,4\n23:01,a,b,2\n23:01,b,c,1\n23:02,b,c,1\n")
    save_file("cross.csv", "time;rate\n0;100pps\n1min;1000pps\n")
    text = '[topology]\nfile = "t.csv"\n[traffic]\nfile = "day.csv"\npaths = 1\n'
    run = virtual(save_file("day.toml", text + '[[events]]\nkind = "cross"\nlink = ["c", "a"]\nfile = "cross.csv"'))
    assert [run.mean("sent_bps", "a→b", start, start + 60) for start in (0, 60, 120)] == pytest.approx([4e6, 2e6, 0])
    assert run.mean("offered_pps", "c→a", 60) == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize(("column", "words"), [("slot", "may tell them apart"), ("time", "same day or the next")])
def test_rows_whose_order_in_time_is_unclear_are_refused(read, save_file, triangle_csv, column, words):
    file = save_file("times.csv", f"{column},from,to,rate\n23:55,a,b,1Mbps\n00:00,a,b,2Mbps\n")
    with pytest.raises(InputError, match=words):
        read(triangle_csv, {"traffic.file": str(file)})
