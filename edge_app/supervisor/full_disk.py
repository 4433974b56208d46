"""Telling NGINX that the disk is full, since it breaks off a reply that it cannot store."""

import logging
import shutil
from contextlib import suppress

from edge_app.node import Node
from edge_app.supervisor import disk_space

log = logging.getLogger(__name__)

FULL_BELOW, _CLEAR_ABOVE = 0.5, 0.75  # of the reserve


class FullDiskSwitch:
    """A file that NGINX's configuration includes under one name. It is renamed, as none can be written by then."""

    def __init__(self, node: Node) -> None:
        self._cache, self._state = node.cache, node.settings.folder
        self._on, self._off = node.run / "disk/full.on", node.run / "disk/full.off"

    @property
    def is_on(self) -> bool:
        return self._on.exists()

    def install(self) -> None:
        shutil.rmtree(self._off.parent, ignore_errors=True)
        self._off.parent.mkdir()
        self._off.write_text('"" 1;')
        disk_space.set_spare_aside(self._state)
        self.update()

    def update(self) -> bool:
        """Whether NGINX needs a reload."""
        with suppress(OSError):
            room = disk_space.room(self._cache)
            if room < FULL_BELOW and not self._on.exists():
                self._off.rename(self._on)
                log.warning("the disk that holds %s is full: segments are passed on without being stored", self._cache)
                return True
            if room > _CLEAR_ABOVE and self._on.exists():
                self._on.rename(self._off)
                log.warning("the disk that holds %s has room again", self._cache)
                disk_space.set_spare_aside(self._state)
                return True
        return False
