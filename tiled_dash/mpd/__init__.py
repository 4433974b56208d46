"""Reading DASH manifests (ISO/IEC 23009-1)."""

from tiled_dash.mpd.reader import read_manifest

__all__ = ["read_manifest"]
