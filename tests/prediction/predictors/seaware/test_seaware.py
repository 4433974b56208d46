import numpy as np
import pytest

from host_system.errors import ViewaheadError
from prediction.offline.reference_video import reference_video
from prediction.planning.jobs import ViewHistory, Window
from prediction.planning.predictor_interface import VideoContext, ViewQuery
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.predictor import SEAWARE
from prediction.predictors.seaware.sfd import Sfd, build_sfd
from prediction.predictors.seaware.vosm import Vosm, build_vosm
from prediction.views.crowd import Crowd
from tests.support.objects import turning_head, walker
from tiled_dash.geometry.layout import Layout
from tracking_data.object_tracks import ObjectTrack

GRID = Layout.grid(6, 4)


def view(*tiles):
    return np.isin(np.arange(24), tiles)


def likely(row):
    return np.flatnonzero(row > 0.5).tolist()


def test_the_view_follows_its_object_across_the_seam():
    semantics = Semantics(build_sfd([walker(60)], 1))
    assert [likely(row) for row in semantics.predict(GRID, 4, view(10, 16), [1, 2, 3])] == [[11, 17], [6, 12], [7, 13]]


def test_without_an_object_in_it_the_view_stays():
    assert likely(Semantics(build_sfd([walker(60)], 1)).predict(GRID, 0, view(21), [3])[0]) == [21]


def test_the_vosm_weighs_objects_by_where_earlier_viewers_went():
    sfd = build_sfd([walker(60, "right", yaw=30), walker(-60, "left", yaw=30)], 1)
    followers = [turning_head(speed, yaw=30 - speed / 2, pitch=20) for speed in (60, 60, 60, -60)]
    row = Semantics(sfd, build_vosm(sfd, followers, GRID)).predict(GRID, 0, view(9), [2])[0]
    assert (row[11], row[7]) == pytest.approx((0.75, 0.25))


def test_a_gap_between_sightings_is_filled_the_short_way_round():
    track = ObjectTrack("a", "", np.array([0.5, 2.5]), np.array([[160.0, 0, 10, 10], [-140, 0, 10, 10]]))
    flow = build_sfd([track], 1).objects[0].flow
    assert (flow[:, 0].tolist(), flow[:, 4].tolist()) == ([160, -170, -140], [0, 30, 30])


def test_files_hold_states_of_hundreds_of_objects():
    sfd = build_sfd([walker(1, str(number), yaw=number / 10, seconds=3) for number in range(300)], 1)
    vosm = build_vosm(sfd, [turning_head(0)], GRID)
    again = Sfd.from_bytes(sfd.to_bytes())
    assert Vosm.from_bytes(vosm.to_bytes(sfd), again).viewers == vosm.viewers
    assert [len(state) for state in vosm.viewers[0]] == [300]
    with pytest.raises(ViewaheadError, match="another SFD"):
        Vosm.from_bytes(vosm.to_bytes(sfd), build_sfd([walker(1)], 1))


def test_a_file_from_a_later_release_is_refused_by_its_version():
    with pytest.raises(ViewaheadError, match="version 2 is unknown"):
        Sfd.from_bytes(b'{"format": "viewahead-sfd", "version": 2}')


def test_the_vosm_grows_with_the_viewers_served():
    sfd, video, crowd = (
        build_sfd([walker(60, "right", yaw=-30), walker(-60, "left", yaw=90)], 1),
        reference_video(9),
        Crowd(),
    )
    slot = crowd.admit()
    for segment_index, tile in ((1, 9), (2, 10), (3, 11)):
        crowd.record(slot, segment_index, 0, 1 << tile, 24)
    query = ViewQuery(1, ViewHistory.of_views([1 << 9]), [Window(2, 2)])
    alone, taught = (
        SEAWARE.predict(VideoContext(video.periods[0], Semantics(sfd), rows), [query])[0][0]
        for rows in ({}, crowd.rows)
    )
    assert alone[11] == alone[7] > 0
    assert (likely(taught), taught[7]) == ([11], 0)
