"""The public data sets, and which parts of them are kept for testing."""

import os
from functools import cache
from pathlib import Path

from host_system.errors import ViewaheadError
from prediction.predictors.auto.fitting import TrainingVideo
from tiled_dash.geometry.traces import HeadTrace
from tracking_data.head_traces.files import read_traces
from tracking_data.object_tracks import ObjectTrack, read_object_tracks

FITTING_VIDEOS, TEST_VIDEOS = (1, 3, 4, 7, 9), (2, 5, 8)
ANNOTATED_VIDEOS = (1, 3)
VIDEOS = tuple(sorted(FITTING_VIDEOS + TEST_VIDEOS))
_EARLIER_VIEWERS = 43


def data_folder() -> Path:
    folder = Path(os.environ.get("VIEWAHEAD_DATA") or Path(__file__).parents[3] / "shared" / "data")
    if not folder.is_dir():
        raise ViewaheadError(f"the public data sets are not in {folder}: name their folder in VIEWAHEAD_DATA")
    return folder


@cache
def _viewers(video: int) -> list[HeadTrace]:
    return read_traces(data_folder() / f"wu2017/video{video}/views.csv.gz")


def earlier_viewers(video: int) -> list[HeadTrace]:
    return _viewers(video)[:_EARLIER_VIEWERS]


def later_viewers(video: int) -> list[HeadTrace]:
    """Viewers 44 to 48, on whom nothing is fitted or tuned."""
    return _viewers(video)[_EARLIER_VIEWERS:]


def seconds_of(video: int) -> int:
    return int(min(trace.end for trace in _viewers(video)))


def objects(video: int, annotated: bool = False) -> list[ObjectTrack]:
    return read_object_tracks(
        data_folder() / f"wu2017/video{video}" / ("object-boxes.csv" if annotated else "objects.csv")
    )


def training_video(video: int, most_viewers: int | None = None) -> TrainingVideo:
    """Its earlier viewers, and the best tracks that it has."""
    return TrainingVideo(earlier_viewers(video)[:most_viewers], objects(video, video in ANNOTATED_VIDEOS))
