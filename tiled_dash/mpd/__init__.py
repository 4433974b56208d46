"""Reading DASH manifests (ISO/IEC 23009-1)."""

from tiled_dash.mpd.model import Manifest, Period, Region, Representation
from tiled_dash.mpd.reader import read_manifest

__all__ = ["Manifest", "Period", "Region", "Representation", "read_manifest"]
