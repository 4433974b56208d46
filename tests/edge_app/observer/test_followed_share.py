from edge_app.observer.followed_share import followed_lines

VIEWERS = [f"127.0.0.1 viewer-{number}" for number in range(1000)]


def test_the_same_viewers_are_left_out_first_and_only_their_segments():
    lines = "".join(f"{kind}\t1\t{viewer}\n" for viewer in VIEWERS for kind in "somw")
    half, tenth = (set(followed_lines(lines, share).splitlines()) for share in (0.5, 0.1))
    assert tenth < half
    counts = {kind: sum(line.startswith(kind) for line in half) for kind in "somw"}
    assert 450 < counts["s"] == counts["o"] < 550
    assert counts["m"] == counts["w"] == 1000
    assert followed_lines(lines, 1) == lines
