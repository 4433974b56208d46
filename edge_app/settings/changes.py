"""What differs between two readings of the configuration."""

from edge_app.settings.declared import Settings
from edge_app.settings.sources import DECLARED, as_texts
from host_system.errors import ViewaheadError

NEED_RESTART = tuple(name for name, declared in DECLARED.items() if declared["needs_restart"])


def changes(old: Settings, new: Settings) -> list[str]:
    """In an operator's words, and without values, which may be secret."""
    found = _changed_names(old, new)
    before, after = ({site.label: site for site in each.sites} for each in (old, new))
    found += [f"site {name} added" for name in after if name not in before]
    found += [f"site {name} removed" for name in before if name not in after]
    found += [f"site {name}" for name in after if name in before and before[name] != after[name]]
    return found


def refuse_if_restart_is_needed(old: Settings, new: Settings) -> None:
    if fixed := [name for name in _changed_names(old, new) if name in NEED_RESTART]:
        raise ViewaheadError(f"a change of {' and '.join(fixed)} needs a restart")


def _changed_names(old: Settings, new: Settings) -> list[str]:
    before, after = as_texts(old), as_texts(new)
    return [name for name in DECLARED if before.get(name) != after.get(name)]
