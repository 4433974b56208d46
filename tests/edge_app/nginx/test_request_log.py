from edge_app.nginx.request_log import LineKind, append_line, parse_line
from edge_app.observer.flood_filter import FloodFilter
from edge_app.observer.log_tail import LogTail
from tests.support.stack import eventually


def test_a_clients_text_cannot_forge_a_field_or_a_line(tmp_path):
    tail = LogTail(log := tmp_path / "log")
    append_line(log, LineKind.MIRRORED, "/é\t", cmcd='sid="a"', client="1.2.3.4 x\tw\n")
    (line,) = tail.read().splitlines()
    request = parse_line(line)
    assert (request.target, request.cmcd, request.client) == ("/%E9%09", 'sid="a"', r"1.2.3.4 x\x09w\x0A")


def test_the_log_stays_small_without_losing_a_line(tmp_path):
    tail, read = LogTail(log := tmp_path / "log"), 0
    with log.open("ab", buffering=0) as file:
        for _ in range(100):
            file.write((b"x" * 99 + b"\n") * 1000)
            read += tail.read().count("\n")
    assert (read, tail.shed) == (100_000, 0)
    assert log.stat().st_blocks * 512 < 2**21
    eventually(lambda: tail.read() or log.stat().st_size < 2**21)


def test_a_backlog_is_shed_and_handed_over_whole(tmp_path):
    skipped = []
    tail = LogTail(log := tmp_path / "log", skipped.append)
    log.write_text(text := "".join(f"{number:099}\n" for number in range(50_000)))
    read = tail.read()
    assert "".join(skipped) + read == text
    assert read.count("\n") + tail.shed == 50_000 < 2 * tail.shed


def test_a_flooding_client_is_shut_out_until_it_stops():
    gate, lines = FloodFilter(), "a\tflooding client\nb\tordinary viewer\n"
    gate.within_limit(lines, 100.0)
    gate.seen.update({"flooding client": 5000, "ordinary viewer": 24})
    assert gate.within_limit(lines, 100.3) == ("b\tordinary viewer\n", 1)
    assert gate.within_limit(lines, 100.6) == (lines, 0)


def test_a_heavy_flood_is_shut_out_before_its_window_ends():
    gate, lines = FloodFilter(), "a\tflooding client\n" * 2000 + "b\tordinary viewer\n"
    assert gate.within_limit(lines, 100.0) == (lines, 0)
    gate.seen.update({"flooding client": 2001, "ordinary viewer": 24})
    assert gate.within_limit(lines, 100.01) == ("b\tordinary viewer\n", 2000)
