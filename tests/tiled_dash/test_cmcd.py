import pytest

from tiled_dash.cmcd import ClientData, read_cmcd, read_poses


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


@pytest.mark.parametrize(
    ("keys", "body", "poses"),
    [
        ('sid="a",viewahead-pose="-10.5,20"', "", [("a", (-10.5, 20), None)]),
        ('sid="a",ts=1500,viewahead-pose="350, -90"', "", [("a", (350, -90), 1.5)]),
        ('sid="a",ts=soon,viewahead-pose="1,2"', "", [("a", (1, 2), None)]),
        ('sid="a"', 'viewahead-pose="1,2"', [("a", (1, 2), None)]),
        ("", "CMCD=sid%3D%22a%22%2Cviewahead-pose%3D%221%2C2%22", [("a", (1, 2), None)]),
        (
            "",
            'e=t,sid="a",ts=1000,v=2,viewahead-pose="1,2"\r\ne=ps,sid="a",sta=p\nsid="b",ts=1100,viewahead-pose="3,4"\n',
            [("a", (1, 2), 1.0), ("b", (3, 4), 1.1)],
        ),
        ('viewahead-pose="1,2"', "", []),
        *((f'sid="a",viewahead-pose="{bad}"', "", []) for bad in ("", "1", "1,2,3", "nan,0", "0,91", "1e99,0", "a,b")),
    ],
)
def test_the_poses_of_a_report(keys, body, poses):
    assert read_poses(keys, body) == poses
