"""What was understood of a source, and what is in doubt, in the user's words."""

from collections.abc import Sequence
from typing import Any

from media_prep.audio.tracks import AudioTrack
from media_prep.source import appearance
from media_prep.source.appearance import Sample
from media_prep.source.colour import HDR_TRANSFERS
from media_prep.source.metadata.ambisonics import Ambisonics
from media_prep.source.metadata.spherical import CUBEMAP, EQUIRECTANGULAR, HALF_EQUIRECTANGULAR, Bounds, Pose
from media_prep.source.projection import DUAL_FISHEYE, EAC, FISHEYE, FLAT, PROJECTIONS
from media_prep.source.video import Findings, Source

_ASPECT_TOLERANCE = 0.05
_CHANNELS = {1: "mono", 2: "stereo"}


class Summary:
    def __init__(self, source: Source, samples: Sequence[Sample] | None) -> None:
        """`samples` is None for a stream whose pictures are yet to come."""
        assert source.findings
        self._source, self._findings = source, source.findings
        self._remark = ""
        self.doubts = [] if samples is None else self._doubts(samples)
        """What the pictures tell against the reading."""
        self.warnings = [*self._findings.warnings, *self.doubts]

    def lines(self) -> dict[str, str]:
        source, stream = self._source, self._findings.stream
        tracks = "two tracks of " if len(source.tracks) > 1 else ""
        length = f", {source.seconds:.1f} s" if source.frames else ""
        rate = f"{float(source.frame_rate):.4g} frames a second"
        lines = {"Video": f"{tracks}{stream.size[0]}×{stream.size[1]}, {rate}{length}"}
        lines["Projection"] = self._projection()
        if source.stereo != "mono":
            lines["Stereo"] = f"{source.stereo}; the left eye is kept"
        if source.mapping.is_partial:
            lines["Coverage"] = f"{_degrees(source.mapping.bounds)}, only part of the sphere; the rest stays black"
        if any(source.mapping.pose):
            lines["Pose"] = self._pose(source.mapping.pose)
        if colour := _colour(source, self._findings):
            lines["Colour"] = colour
        for number, track in enumerate(source.sound, 1):
            lines[f"Sound {number}" if len(source.sound) > 1 else "Sound"] = _sound(track, len(source.sound))
        return lines

    def facts(self) -> dict[str, Any]:
        source, stream = self._source, self._findings.stream
        bounds = source.mapping.bounds
        return {
            "size": stream.size,
            "projection": source.mapping.projection,
            "coverage": [round(360 * bounds.width, 1), round(180 * bounds.height, 1)],
            "pose": source.mapping.pose,
            "bits": stream.colour.bits,
            "tone_mapped": HDR_TRANSFERS[source.tone_map.transfer] if source.tone_map else None,
            "sound": [
                {
                    "id": track.id,
                    "channels": track.channels,
                    "language": track.language or None,
                    "ambisonic_order": track.ambisonics.order if track.ambisonics else None,
                    "role": track.role,
                }
                for track in source.sound
            ],
            "warnings": self.warnings,
        }

    def _projection(self) -> str:
        name = self._source.mapping.projection
        ground = "by its metadata" if self._findings.stream.spherical.projection else "assumed for want of metadata"
        ground = "by --projection" if self._findings.overrides.projection else ground
        converted = "" if name == EQUIRECTANGULAR else "; converted to equirectangular"
        return f"{PROJECTIONS[name].title}, {ground}{converted}{self._remark}"

    def _pose(self, pose: Pose) -> str:
        angles = ", ".join(f"{name} {angle:g}°" for name, angle in pose._asdict().items() if angle)
        ground = "by --pose" if self._findings.overrides.pose else "by its metadata"
        has_field = any(track.ambisonics for track in self._source.sound)
        with_sound = has_field and (self._findings.overrides.pose or self._findings.stream.spherical.is_initial_view)
        return f"{angles}, {ground}; the picture is turned{', and the sound field with it' if with_sound else ''}"

    def _doubts(self, samples: Sequence[Sample]) -> list[str]:
        source, (stream, overrides, _) = self._source, self._findings
        if len(source.tracks) > 1:
            return []
        eyes = [appearance.left_eye(each, source.stereo) for each in samples]
        is_open = not (overrides.projection or overrides.coverage or source.mapping.is_partial)
        is_open &= source.mapping.projection == EQUIRECTANGULAR
        aspect = source.width / source.height * stream.pixel_aspect
        circles = appearance.lens_circles(eyes) if is_open and aspect > 0.9 else 0
        may_be_stereo = source.stereo == "mono" and overrides.stereo == "auto" and overrides.projection != DUAL_FISHEYE
        # The rims of two lenses are alike whatever they show.
        if may_be_stereo and (packing := appearance.stereo_packing(samples, within_circles=circles == 2)):
            return [self._untagged_stereo(packing, circles, is_open=is_open)]
        if circles:
            flag, lenses = (DUAL_FISHEYE, "two circles") if circles == 2 else (FISHEYE, "a circle")
            return [
                f"the picture is {lenses} on black, as from a fisheye lens, but is tiled as equirectangular: "
                f"stitch it in the camera's software, or give --projection {flag} and the lens's --coverage"
            ]
        return self._not_a_sphere(eyes, aspect) if is_open else []

    def _untagged_stereo(self, packing: str, circles: int, *, is_open: bool) -> str:
        flags = f"--stereo {packing}"
        if circles:
            flags += f" --projection {FISHEYE}"
        elif is_open and packing == "left-right" and self._source.width < 3 * self._source.height:
            flags += f", and --projection {HALF_EQUIRECTANGULAR} if it is VR180"
        return f"the halves of the picture look like two eyes, which no metadata says, and both are tiled: give {flags}"

    def _not_a_sphere(self, eyes: Sequence[Sample], aspect: float) -> list[str]:
        is_sphere = appearance.is_sphere(eyes)
        is_tagged = bool(self._findings.stream.spherical.projection)
        has_usual_shape = abs(aspect / 2 - 1) < _ASPECT_TOLERANCE
        if is_sphere or (is_sphere is None and (has_usual_shape or is_tagged)):
            return []
        has_two_rows = bool(eyes) and appearance.has_two_rows(eyes)
        may_be_cube = has_two_rows and not is_tagged
        if (has_usual_shape and not may_be_cube) or (is_tagged and self._source.stereo != "left-right"):
            # Titles, logos and poor stitching break a true sphere's edges too.
            self._remark = "; its edges do not meet as a sphere's do, so check that it is one"
            return []
        sign = "it is not twice as wide as high" if is_sphere is None else "its edges do not meet as a sphere's do"
        if has_two_rows:
            remedy = f"it may be a cube map: give --projection {EAC} for YouTube's, or {CUBEMAP}"
        else:
            remedy = (
                f"give --projection {FLAT} for an ordinary flat video, {HALF_EQUIRECTANGULAR} for VR180, "
                "or --coverage for a cropped panorama"
            )
        return [f"the picture does not look equirectangular ({sign}), but is spread over the whole sphere: {remedy}"]


def _degrees(bounds: Bounds) -> str:
    return f"{360 * bounds.width:.0f}°×{180 * bounds.height:.0f}°"


def _colour(source: Source, findings: Findings) -> str:
    bits = findings.stream.colour.bits
    if source.tone_map:
        kind, peak = HDR_TRANSFERS[source.tone_map.transfer], source.tone_map.peak_nits
        return f"{bits}-bit HDR ({kind}, up to {peak} nits); tone-mapped to 8-bit SDR in BT.709"
    return f"{bits}-bit; reduced to 8 bits" if bits > 8 else ""


def _sound(track: AudioTrack, count: int) -> str:
    if track.is_added_mix:
        return "a stereo mix is added, which browsers play"
    parts = [_CHANNELS.get(track.channels, f"{track.channels} channels")]
    if field := track.ambisonics:
        head_locked = " with head-locked stereo" if field.head_locked else ""
        parts.append(f"ambisonics of order {field.order}{head_locked}")
    elif track.channels > 2 and "channels" not in track.layout:
        parts.append(f"for {track.layout} speakers")
    if track.language:
        parts.append(track.language)
    if track.title:
        parts.append(f'"{track.title}"')
    text = f"{', '.join(parts)}; kept as {track.codec.title}"
    if track.role == "main" and count > 1:
        text += ", and played by default"
    if not field and Ambisonics.of(track.channels):
        text += ". If it is ambiX, give --ambisonics"
    return text
