"""What is understood of a manifest, as plain data."""

from typing import Any

from tiled_dash.geometry.layout import CUBE_MAP
from tiled_dash.presentation.model import Representation
from tiled_dash.video import INDEXED, UNLISTED, TiledPeriod, TiledVideo, Track


def describe(video: TiledVideo) -> dict[str, Any]:
    manifest = video.manifest
    return {
        "url": manifest.url,
        "live": manifest.live,
        "periods": [_period(period) for period in video.periods],
        "sfd": manifest.sfd_url,
        "vosm": manifest.vosm_url,
        "warnings": [*manifest.warnings, *_packing_doubts(video)],
        "prefetchable": video.obstacle in (None, INDEXED, UNLISTED),
        "obstacle": video.obstacle,
        "viewport_obstacle": video.viewport_obstacle,
    }


def _packing_doubts(video: TiledVideo) -> list[str]:
    """A cube map may be packed otherwise, which only its media files would say."""
    if any(period.layout.projection == CUBE_MAP for period in video.tiled_periods):
        return ["the cube map's faces are taken to lie as in OMAF: left, front and right above bottom, back and top"]
    return []


def _period(period: TiledPeriod) -> dict[str, Any]:
    tracks = {id(track.representation): track for track in period.tracks}
    return {
        "id": period.manifest_period.id,
        "start": period.start,
        "duration": period.duration,
        "tiles": _tile_count(period),
        "grid": period.layout.grid_shape if period.ladders else None,
        "projection": period.layout.projection if period.ladders else None,
        "qualities": period.qualities,
        "segment_duration": period.segment_duration if period.tracks else None,
        "representations": [
            _representation(period, each, tracks.get(id(each))) for each in period.manifest_period.representations
        ],
    }


def _tile_count(period: TiledPeriod) -> int:
    if period.ladders and _has_copies(period):
        return len(period.layout)
    return len({region[:5] for region in period.manifest_period.regions if region.has_area})


def _has_copies(period: TiledPeriod) -> bool:
    """Whether the picture is cut up more than once, so that its regions outnumber its tiles."""
    regions = {track.representation.region for ladder in period.ladders for track in ladder}
    return len(regions) > len(period.layout) or any(track.above_lowest_copy for track in period.tracks)


def _representation(period: TiledPeriod, described: Representation, track: Track | None) -> dict[str, Any]:
    tile = None if track is None else track.tile
    counted = track if track and not track.segments.timeline.endless else None
    if tile is not None:
        role = "tile"
    elif track in period.base_tracks:
        role = "base"
    elif described.extension:
        role = described.extension.name
    else:
        role = described.content_type or "other"
    return {
        "id": described.id,
        "role": role,
        "tile": tile,
        "quality": track.quality if track and tile is not None else None,
        "region": described.region and described.region._asdict(),
        "codecs": described.codecs,
        "bandwidth": described.bandwidth,
        "initialization_url": described.initialization and described.initialization.url,
        "segments": counted and len(counted.segment_indices),
        "first_url": track and track.segments.address(0).url,
        "last_url": counted and counted.segments.address(len(counted.segment_indices) - 1).url,
    }
