import pytest

from tiled_dash.cmcd import ClientData, read_cmcd


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('bl=2100,bs,nor="..%2Fa.mp4",nrr="10-99",sid="x,y"', ClientData("x,y", "../a.mp4", 2.1, None, (10, 99))),
        ('nrr="10-"', ClientData(next_range=(10, -1))),
        ('nrr="-99",bl=soon', ClientData()),
        (
            'bl=(2100;v 900;a),nor=("a.mp4";r="0-9" "b.mp4";r="10-19"),v=2',
            ClientData("", "a.mp4", 2.1, None, (0, 9), (("b.mp4", (10, 19)),)),
        ),
        ('br=(3000;v),nor=("a%2Fb(1).mp4?x=1,2"),sid="s",v=2', ClientData("s", "a%2Fb(1).mp4?x=1,2")),
        ('nor=("a.mp4"),nrr="0-9",v=2', ClientData(next_object="a.mp4", next_range=(0, 9))),
        ('nor=(),nrr="9-0"', ClientData()),
    ],
)
def test_both_versions(text, told):
    assert read_cmcd(text) == told
