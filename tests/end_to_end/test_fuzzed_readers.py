"""Each reader is given damaged copies of a good input. It may refuse them, but only with its own kind of error."""

import re
from contextlib import suppress

from hypothesis import example, given, settings
from hypothesis import strategies as st

from edge_app.nginx.request_log import parse_line
from edge_app.observer.manifests.version import ManifestVersion
from host_system.errors import ViewaheadError
from prediction.offline.reference_video import GRID
from prediction.predictors.seaware.model import Semantics
from prediction.predictors.seaware.sfd import Sfd, build_sfd
from prediction.predictors.seaware.vosm import Vosm, build_vosm
from prediction.views.crowd import Crowd
from tests.support.manifests import grid, indexed_file, mpd
from tests.support.objects import turning_head, walker
from tiled_dash.cmcd import read_cmcd
from tiled_dash.description import describe
from tiled_dash.mpd.index import read_index
from tracking_data.head_traces.files import read_traces

TRIES = settings(max_examples=300)
SURPRISES = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"NaN",
    b"9" * 30,
    b"0.5",
    b"null",
    b"[]",
    b"{}",
    b'"',
    b"$Time$",
    b"//[",
    b"\xff",
    b"\n",
]


@st.composite
def damaged(draw, good):
    parts = re.split(rb"([\w.$]+)", good)
    for _ in range(draw(st.integers(1, 3))):
        parts[draw(st.integers(0, len(parts) - 1))] = draw(st.sampled_from(SURPRISES + parts[1:20:2]))
    return b"".join(parts)


TIMELINE = '<SegmentTimeline><S t="0" d="2" r="-1"/><S t="6" d="1" r="2"/></SegmentTimeline>'
TILES = grid(2, 1, template='startNumber="1" timescale="1"', inner=TIMELINE)
MANIFEST = mpd(f'<Period start="PT0S" duration="PT9S"><BaseURL>v/</BaseURL>{TILES}</Period>').encode()
LINE = b's\t1700000000.5\t0.081\t200\tMISS\t10\t10\t10\t-\t/a.m4s\t-\tsid="a",viewahead-pose="1,2"\t7\t1.2.3.4 agent'
SFD = build_sfd([walker(20, seconds=3)], 1)
CROWD = Crowd()
CROWD.record(0, 1, 5, 3, 24)


@TRIES
@given(damaged(MANIFEST))
@example(MANIFEST.replace(b'"0,0,0,1,1,2,1"', b'"0,0,0,1,1,0,0"'))
def test_manifests(content):
    version = ManifestVersion.read("/manifest.mpd", content)
    assert version.obstacle or version.video.playable_periods
    assert version.viewport_obstacle or version.video.tiled_periods
    if version.video:
        describe(version.video)
        for period in version.video.tiled_periods:
            assert len(period.layout.visible(0, 0)) == len(period.ladders)
            assert period.time_of(period.timing_track.segment_indices[-1]) >= 0


@TRIES
@given(damaged(SFD.to_bytes()), damaged(build_vosm(SFD, [turning_head(0, -150)], GRID).to_bytes(SFD)))
def test_side_files(objects, states):
    for read in (lambda: Semantics(Sfd.from_bytes(objects)), lambda: Semantics(SFD, Vosm.from_bytes(states, SFD))):
        with suppress(ViewaheadError):
            chances = read().predict(GRID, 0, GRID.visible(-150, 0), [1, 2])
            assert ((chances >= 0) & (chances <= 1.001)).all()


@TRIES
@given(damaged(CROWD.to_bytes()))
def test_crowds(content):
    with suppress(ViewaheadError):
        assert all(len(row) >= 128 for row in Crowd.from_bytes(content).rows.values())


@TRIES
@given(st.integers(0, 151), st.integers(0, 255), st.integers(0, 152))
def test_indexes(position, value, length):
    index = bytearray(indexed_file(0, 0)[100:252])
    index[position] = value
    for content in (index, index[:length]):
        with suppress(ViewaheadError):
            listed = read_index(bytes(content), "http://edge.invalid/a.mp4", 100)
            assert listed is None or len(listed.addresses) == listed.timeline.count > 0  # None: read by ranges


@TRIES
@given(damaged(b"viewer,time,yaw,pitch\n1,0.0,10,20\n1,0.1,-170,25\n2,0.0,30,-5\n"))
def test_traces(tmp_path_factory, content):
    (file := tmp_path_factory.getbasetemp() / "fuzzed.csv").write_bytes(content)
    with suppress(ViewaheadError):
        assert all(abs(trace.at(0.05)[1]) <= 90 for trace in read_traces(file))


@TRIES
@given(damaged(LINE))
def test_log_lines(line):
    if request := parse_line(line.decode("latin-1")):
        assert request.ended >= request.seconds >= 0
        assert abs((read_cmcd(request.cmcd).pose or (0, 0))[1]) <= 90
