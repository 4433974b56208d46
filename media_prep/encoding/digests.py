"""Options as bytes to hash, the same in every release.

The names of fields are hashed too: renaming one makes every prepared folder look like another video's.
"""

import json
from dataclasses import MISSING, fields, is_dataclass
from typing import Any


def stable_bytes(*facts: Any) -> bytes:
    """Without fields that are at their defaults, so that a new option leaves the digest of earlier work as it is."""
    return json.dumps(_plain(facts), sort_keys=True, default=str).encode()


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        defaults = {field.name: field.default for field in fields(value) if field.compare}
    elif hasattr(value, "_fields"):
        defaults = {name: value._field_defaults.get(name, MISSING) for name in value._fields}
    else:
        return [_plain(each) for each in value] if isinstance(value, tuple) else value
    return {name: _plain(own) for name, default in defaults.items() if (own := getattr(value, name)) != default}
