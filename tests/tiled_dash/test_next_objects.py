import pytest

from tiled_dash.next_objects import read_next_objects


@pytest.mark.parametrize(
    ("headers", "named"),
    [
        (("2.ts, /a/3.ts,4.ts", "", ""), [("2.ts", None), ("/a/3.ts", None), ("4.ts", None)]),
        (("Fragments(video=14,format=cmaf)", "", ""), [("Fragments(video=14,format=cmaf)", None)]),
        (("", '<a,b>; rel="next", <c>; rel=prev, <d>;REL=Next', ""), [("a,b", None), ("d", None)]),
        (("", '<a>; title="x, y; rel=next"; rel=up, <b>; rel="prefetch next"', ""), [("b", None)]),
        (("", "", 'ot=v,nor="a|..%2Fb",nrr="0-9|10-19"'), [("a", (0, 9)), ("../b", (10, 19))]),
        (("", "", 'nor="a", ot=v, nor="b"'), [("a", None), ("b", None)]),
        (("", "", 'nrr="0-9|10-19"'), [("", (0, 9)), ("", (10, 19))]),
        (("", "", 'nor="a",nrr="0-9|10-19"'), [("a", (0, 9)), ("a", (10, 19))]),
        ((" , ", "<a", 'n="nor=a",nor=""'), []),
    ],
)
def test_the_three_headers(headers, named):
    assert list(read_next_objects(*headers)) == named
