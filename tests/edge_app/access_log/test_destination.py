import os
import shutil

from edge_app.access_log import destination
from edge_app.access_log.destination import Destination


def test_lines_wait_while_the_log_cannot_be_written(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(destination, "_CREATE_AFTER_SECONDS", 0)
    (folder := tmp_path / "logs").mkdir()
    (log := Destination(folder / "access.log")).write(b"1\n")
    shutil.rmtree(folder)
    log.write(b"2\n")
    assert not log.flush()
    folder.mkdir()
    assert log.flush()
    assert (folder / "access.log").read_bytes() == b"2\n"
    assert [each.message.partition("access.log ")[2] for each in caplog.records] == [
        "cannot be written: No such file or directory",
        "is written again",
    ]


def test_a_pipe_that_is_not_read_holds_nothing_up_and_loses_nothing(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    lines = b"".join(b"%99d\n" % number for number in range(20_000))
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        (log := Destination(pipe)).write(lines)
        pieces = []
        while not log.flush():
            pieces.append(reader.read())
        assert pieces
        assert all(piece.endswith(b"\n") for piece in pieces)
        assert b"".join(pieces) + reader.read() == lines
