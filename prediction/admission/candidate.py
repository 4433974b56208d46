"""What a source proposes to the gate."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from prediction.admission.account import Account
from prediction.admission.ledger import Ledger
from prediction.following.cache_index import Entry


class Client(Protocol):
    """Whoever answers for a prefetch."""

    @property
    def accounts(self) -> Sequence[Account]:
        """Each is charged."""

    @property
    def scopes(self) -> Sequence[Hashable]:
        """A pause of any of these holds for the client."""


@dataclass(slots=True, eq=False)
class Candidate:
    client: Client
    ledger: Ledger
    entry: Entry
    track: int
    size: float
    """The bytes that it is expected to have."""
    value: float
    """The misses that it would avoid, for each tile's worth of bytes wasted."""
    patience: float
    """Seconds for which it is of use to wait for room."""
    subject: Any
    """What the sender is to fetch. The gate does not look at it."""
    is_long_shot: bool = False
    """Whether it must be paid for out of what viewers have earned so far."""
    is_pressing: bool = False
    """Whether it cannot wait for a worker."""
    is_spare: bool = False
    """Whether no viewer is waiting for it. It gets only the room that the others leave, and is outside the budget."""
