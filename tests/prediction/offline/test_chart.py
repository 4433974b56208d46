import re

import pytest

from prediction.offline.chart import Axis, chart


@pytest.mark.parametrize("point", [(0, 0), (1, 1), (0.5, 0.5)])
def test_labels_of_points_that_coincide_stay_apart_and_in_the_picture(point):
    svg = chart({"auto": [point] * 4}, Axis("x", 0, 1), Axis("y", 0, 1), {"auto": [f"<{each}>" for each in range(4)]})
    places = [(float(x), float(y)) for x, y in re.findall(r'<text x="(\S+)" y="(\S+)"[^>]*>&lt;\d', svg)]
    assert len(set(places)) == 4
    assert all(62 <= x <= 550 and 10 <= y <= 332 for x, y in places)
