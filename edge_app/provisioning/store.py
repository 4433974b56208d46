"""All that the node has been provisioned with, as it was given, in one file that only the node's user may read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from host_system.errors import ViewaheadError
from host_system.files import write_atomically
from host_system.stored import dump_stored, load_stored

_FORMAT, _VERSION = "provisioned", 1


@dataclass(frozen=True)
class Provisioned:
    certificates: dict[str, str] = field(default_factory=dict, repr=False)
    """By id: the PEM of a certificate, its key and its chain."""
    configurations: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    """By id: a Content Hosting Configuration."""


def stored_file(state: Path) -> Path:
    return state / "provisioned.json"


def proposed_file(state: Path) -> Path:
    """It is there while a change is being put in force, and then takes the stored file's place."""
    return state / "provisioned.proposed.json"


def load(file: Path) -> Provisioned:
    try:
        return load_stored(file.read_bytes(), _FORMAT, _VERSION, _built)
    except (FileNotFoundError, NotADirectoryError):
        return Provisioned()
    except OSError as error:
        raise ViewaheadError(f"cannot read {file}: {error.strerror}") from None
    except ViewaheadError as error:
        raise ViewaheadError(f"{file}: {error}; restore it, or delete it and provision the node again") from None


def _built(document: dict[str, Any]) -> Provisioned:
    certificates, configurations = document["certificates"], document["configurations"]
    kinds = {str, *map(type, certificates.values())}, {dict, *map(type, configurations.values())}
    if kinds != ({str}, {dict}):
        raise TypeError("a certificate is not text, or a configuration is not an object")
    return Provisioned(certificates, configurations)


def save(file: Path, provisioned: Provisioned) -> None:
    content = {"certificates": provisioned.certificates, "configurations": provisioned.configurations}
    write_atomically(file, dump_stored(_FORMAT, _VERSION, content), mode=0o600)
