"""The one kind of error that is shown to users as a line, without a traceback."""


class ViewaheadError(Exception):
    """Something the user can put right. The message names the cause."""


class ManifestError(ViewaheadError):
    """A manifest that cannot be read."""
