"""HLS playlists as text."""

import hashlib


def multivariant(query="", bandwidths=(("low", 100_000), ("high", 400_000))):
    variants = (f"#EXT-X-STREAM-INF:BANDWIDTH={bandwidth}\n{name}.m3u8{query}\n" for name, bandwidth in bandwidths)
    return "#EXTM3U\n" + "".join(variants)


def segment_name(rendition, number):
    """No number in it tells the next."""
    return f"{rendition}-{hashlib.sha256(str(number).encode()).hexdigest()[:8]}.ts"


def media(rendition, numbers=range(20), *, ended=True, query="", seconds=1, tags="", name=segment_name):
    segments = "".join(f"#EXTINF:{seconds},\n{name(rendition, number)}{query}\n" for number in numbers)
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:{seconds}\n#EXT-X-MEDIA-SEQUENCE:{numbers[0]}\n{tags}"
    return head + segments + "#EXT-X-ENDLIST\n" * ended
