"""What a provisioned site has beyond its settings. nginx/njs/rules.js applies it."""

from dataclasses import asdict, dataclass, field
from typing import Any

LONGEST_PATH = 512
"""Characters. A site with patterns refuses a longer one, which bounds the time that matching takes."""


@dataclass(frozen=True)
class Rewrite:
    pattern: str
    replacement: str


@dataclass(frozen=True)
class CachingRule:
    pattern: str
    statuses: tuple[int, ...]
    """Empty for a file's usual ones."""
    seconds: int
    """0 forbids storing."""


@dataclass(frozen=True)
class UrlSignature:
    pattern: str
    token_name: str
    expiry_name: str
    address_name: str
    """Empty unless the viewer's address is signed."""
    passphrase_name: str
    passphrase: str = field(repr=False)


@dataclass(frozen=True)
class SiteRules:
    rewrites: tuple[Rewrite, ...] = ()
    caching: tuple[CachingRule, ...] = ()
    signature: UrlSignature | None = None
    roots: tuple[str, ...] = ()
    """Each scheme and authority by which players are told to come."""
    entry_points: tuple[str, ...] = ()
    """The request targets of the manifests to learn."""

    @property
    def has_plain_root(self) -> bool:
        return any(root.startswith("http:") for root in self.roots)

    @property
    def enforced(self) -> tuple[object, ...]:
        return self.rewrites, self.caching, self.signature

    @property
    def signature_arguments(self) -> tuple[str, ...]:
        if (signature := self.signature) is None:
            return ()
        return tuple(filter(None, (signature.token_name, signature.expiry_name, signature.address_name)))

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, plain: dict[str, Any]) -> "SiteRules":
        return cls(
            tuple(Rewrite(**each) for each in plain["rewrites"]),
            tuple(CachingRule(**each | {"statuses": tuple(each["statuses"])}) for each in plain["caching"]),
            plain["signature"] and UrlSignature(**plain["signature"]),
            tuple(plain["roots"]),
            tuple(plain["entry_points"]),
        )
