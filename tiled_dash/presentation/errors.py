from host_system.errors import ViewaheadError


class ManifestError(ViewaheadError):
    """A manifest that cannot be read."""
