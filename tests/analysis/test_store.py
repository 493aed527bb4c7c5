"""The database of a run's records."""


def test_damaged_records_are_refused_with_the_files_name(cli, virtual, diamond):
    folder = virtual(diamond, {"duration": 5}).stored_run.folder
    folder.records.write_bytes(b"not a database" * 100)
    done = cli("export", folder.path)
    assert done.code == 2
    assert "run.sqlite" in done.stderr
