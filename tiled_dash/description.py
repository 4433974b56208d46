"""What is understood of a manifest, as plain data."""

from typing import Any

from tiled_dash.mpd import Representation
from tiled_dash.video import INDEXED, Stage, TiledVideo, Track


def describe(video: TiledVideo) -> dict[str, Any]:
    manifest = video.manifest
    return {
        "url": manifest.url,
        "live": manifest.live,
        "periods": [_period(stage) for stage in video.stages],
        "sfd": manifest.sfd_url,
        "vosm": manifest.vosm_url,
        "warnings": list(manifest.warnings),
        "prefetchable": video.obstacle in (None, INDEXED),
        "obstacle": video.obstacle,
        "viewport_obstacle": video.viewport_obstacle,
    }


def _period(stage: Stage) -> dict[str, Any]:
    period, tracks = stage.period, {id(track.representation): track for track in stage.tracks}
    has_copies = bool(stage.ladders) and _has_copies(stage)
    return {
        "id": period.id,
        "start": period.start,
        "duration": period.duration,
        "tiles": len(stage.layout) if has_copies else len({region[:5] for region in period.regions if region.has_area}),
        "grid": stage.layout.grid_shape if stage.ladders else None,
        "qualities": stage.qualities,
        "segment_duration": stage.segment_duration if stage.tracks else None,
        "representations": [_representation(stage, each, tracks.get(id(each))) for each in period.representations],
    }


def _has_copies(stage: Stage) -> bool:
    """Whether the picture is cut up more than once, so that its regions outnumber its tiles."""
    regions = {track.representation.region for ladder in stage.ladders for track in ladder}
    return len(regions) > len(stage.layout) or any(track.above_lowest_copy for track in stage.tracks)


def _representation(stage: Stage, described: Representation, track: Track | None) -> dict[str, Any]:
    tile = None if track is None else track.tile
    counted = track if track and not track.segments.timeline.endless else None
    other = described.part.name if described.part else described.content_type or "other"
    role = "tile" if tile is not None else "base" if track in stage.base_tracks else other
    return {
        "id": described.id,
        "role": role,
        "tile": tile,
        "quality": track.quality if track and tile is not None else None,
        "region": described.region and described.region._asdict(),
        "codecs": described.codecs,
        "bandwidth": described.bandwidth,
        "initialization_url": described.initialization and described.initialization.url,
        "segments": counted and len(counted.steps),
        "first_url": track and track.segments.address(0).url,
        "last_url": counted and counted.segments.address(len(counted.steps) - 1).url,
    }
