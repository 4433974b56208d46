"""What kind of file a name or a media type stands for. NGINX's configuration is made from this same table."""

import re
from typing import NamedTuple


class FileKind(NamedTuple):
    name: str
    names: str
    """A pattern for the end of a path, in any case. Empty if no name tells."""
    types: str
    """A pattern for the start of a Content-Type, in any case."""

    def has_name(self, target: str) -> bool:
        return bool(self.names and re.search(f"(?:{self.names})$", target.partition("?")[0], re.IGNORECASE))

    def has_type(self, content_type: str) -> bool:
        return bool(re.match(self.types, content_type, re.IGNORECASE))


MANIFEST = FileKind(
    "manifest", r"\.mpd(?:;[^/?]*)?|\(format=mpd-[^/?]*\)", r"application/dash\+xml|video/vnd\.mpeg\.dash\.mpd"
)
PLAYLIST = FileKind("playlist", r"\.m3u8?(?:;[^/?]*)?|\(format=m3u8-[^/?]*\)", r"[^;]*mpegurl")
KEY = FileKind("key", r"\.key", r"application/pgp-keys")
PATCH = FileKind("patch", r"\.mpp(?:;[^/?]*)?", r"application/dash-patch")
PAGE = FileKind("page", "", r"[^;]*(?:html|json|sstr)")
SEGMENT = FileKind(
    "segment",
    r"\.(?:m4[sfvat]|f?mp4[av]?|cmf[vatm]|ism[vat]|dash|web[ma]|m?2?ts|aac|[ae]c3|mp3|mov|mk[va]|og[gva]|opus|flac"
    r"|(?:web)?vtt|ttml|dfxp|srt)",
    r"video/|audio/|image/|application/mp4|text/vtt|application/ttml",
)
FILE_KINDS = (MANIFEST, PLAYLIST, KEY, PATCH, PAGE, SEGMENT)
"""The first that matches counts. Whatever matches none is "other"."""


def is_named_as_manifest(target: str) -> bool:
    """Of either format, and so answered by the app."""
    return MANIFEST.has_name(target) or PLAYLIST.has_name(target)
