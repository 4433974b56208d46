import pytest

from edge_app.access_log import spool as spool_module
from edge_app.access_log.spool import Spool


class Turns:
    """NGINX's side, and the clock."""

    def __init__(self, folder):
        self.files, self.now = [folder / "0", folder / "1"], 1000.0

    def spool(self):
        return Spool(self.files, lambda: self.now)

    def write(self, text):
        with self.files[self.now % 10 >= 5].open("ab") as file:
            file.write(text)


@pytest.fixture
def turns(tmp_path):
    return Turns(tmp_path)


def drain(spool):
    taken = []
    while spool.pass_on(lambda lines: not taken.append(lines)):
        pass
    return b"".join(taken)


def test_whole_lines_come_once_and_in_order_across_turns_and_restarts(turns):
    turns.now = 1009.9
    turns.write(b"1\n")
    turns.now = 1010.1
    turns.write(b"2\n3")
    assert drain(turns.spool()) == b"1\n2\n"
    assert not any(b"\n" in file.read_bytes() for file in turns.files)
    turns.write(b"3\n")
    assert drain(turns.spool()) == b"33\n"


def test_only_a_file_that_is_read_and_long_at_rest_is_emptied(turns):
    spool = turns.spool()
    turns.write(b"1\n")
    turns.now = 1007.5
    assert not spool.pass_on(lambda _: False)
    spool.tidy()
    assert drain(spool) == b"1\n"
    for turns.now, size in ((1002.5, 2), (1005.5, 2), (1009.5, 2), (1007.5, 0)):
        spool.tidy()
        assert turns.files[0].stat().st_size == size
    turns.now = 1010
    turns.write(b"2\n")
    assert drain(spool) == b"2\n"


@pytest.mark.parametrize("rubbish", [bytes(600_000), b"x" * 600_000])
def test_rubbish_from_a_power_cut_is_got_past(turns, rubbish):
    turns.write(rubbish + b"\nnew\n")
    assert drain(turns.spool()).endswith(b"\nnew\n")


def test_lines_that_nobody_takes_do_not_fill_the_disk(turns, monkeypatch, caplog):
    monkeypatch.setattr(spool_module, "_MOST_BYTES", 10)
    turns.write(b"line\n" * 3)
    turns.spool().tidy()
    assert turns.files[0].read_bytes() == b""
    assert "15 bytes of its lines are dropped" in caplog.text
