"""Telling what a live update changes, its timelines, from the rest of a manifest's text: the *outline*.

A spelling that is not known here stays in the outline. Such a manifest is merely read in full each time.
"""

import re

# Each starts with plain text, which is found ten times as fast as one of several alternatives.
_ENTRIES = re.compile(rb"(<S [^<>]*/>\s*(?:<S [^<>]*/>\s*)*+)")
_START_NUMBER = re.compile(rb'(startNumber="[0-9]+")')
_MOMENTS = [re.compile(name + rb'="[0-9]{4}-[0-9-]{5}T[0-9:.Z+-]+"') for name in (b"publishTime", b"value")]


def split_outline(text: bytes) -> tuple[bytes, bytes]:
    """The outline, and the timelines with their start numbers. When it was written is in neither."""
    for moment in _MOMENTS:
        text = moment.sub(b"", text)
    timelines = []
    for pattern, mark in ((_ENTRIES, b"<S/>"), (_START_NUMBER, b"startNumber")):
        pieces = pattern.split(text)
        text = mark.join(pieces[::2])
        timelines += pieces[1::2]
    return text, b"".join(timelines)
