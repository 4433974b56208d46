"""Reading a Content Hosting Configuration as the sites that it asks for."""

from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit

from edge_app.node import EDGE, request_for
from edge_app.provisioning.distribution_rules import read_rules
from edge_app.provisioning.fields import FieldError, Fields
from edge_app.settings import values
from edge_app.settings.addresses import Origin
from edge_app.settings.values import ANY_HOST
from edge_app.site_rules import LONGEST_PATH, SiteRules
from tiled_dash.urls import resolve

ORIGIN_FIELD = "ingestConfiguration.baseURL"
_PULL_PROTOCOLS = tuple(f"urn:3gpp:5gms:content-protocol:{name}" for name in ("http-pull-ingest", "http-pull"))
_MOST_DISTRIBUTIONS = 8


@dataclass(frozen=True)
class Distribution:
    """One distribution configuration, or several that differ only in how players reach them."""

    place: str
    """In the document, for messages."""
    hosts: tuple[str, ...]
    path: str
    certificate_id: str | None
    rules: SiteRules

    def can_join(self, other: "Distribution") -> bool:
        certificates = {self.certificate_id, other.certificate_id} - {None}
        is_alike = self.path == other.path and self.rules.enforced == other.rules.enforced
        shares_a_host = not set(self.hosts).isdisjoint(other.hosts)
        return is_alike and len(certificates) <= 1 and (shares_a_host or self.certificate_id == other.certificate_id)

    def joined(self, other: "Distribution") -> "Distribution":
        roots = _union(self.rules.roots, other.rules.roots)
        entry_points = _union(self.rules.entry_points, other.rules.entry_points)
        return replace(
            self if self.certificate_id or not other.certificate_id else other,
            hosts=_union(self.hosts, other.hosts),
            rules=replace(self.rules, roots=roots, entry_points=entry_points),
        )


@dataclass(frozen=True)
class Hosting:
    origin: Origin
    distributions: tuple[Distribution, ...]


def read_hosting(document: dict[str, Any]) -> Hosting:
    """Raises FieldError."""
    fields = Fields(document)
    fields.required("name", str)
    origin = _origin(fields.child("ingestConfiguration"))
    listed = fields.children("distributionConfigurations", _MOST_DISTRIBUTIONS)
    if not listed:
        raise FieldError("distributionConfigurations", "must have at least one item")
    # Before version 17.5 of the standard, one entry point stood here for all.
    entry_points = [fields.text("entryPointPath", _entry_point)] if fields.has("entryPointPath") else []
    distributions: list[Distribution] = []
    for new in (_distribution(each, entry_points) for each in listed):
        if alike := next((each for each in distributions if each.can_join(new)), None):
            distributions[distributions.index(alike)] = alike.joined(new)
        else:
            distributions.append(new)
    fields.refuse_the_rest()
    return Hosting(origin, tuple(distributions))


def _origin(fields: Fields) -> Origin:
    if fields.optional("pull", bool) is False:
        raise fields.refusal("pull", "must be true: nothing can be pushed to this edge")
    if fields.optional("mode", str) not in (None, "PULL"):
        raise fields.refusal("mode", "must be PULL: nothing can be pushed to this edge")
    if fields.optional("protocol", str) not in (None, *_PULL_PROTOCOLS):
        raise fields.refusal("protocol", f"must be {_PULL_PROTOCOLS[0]}")
    origin = fields.text("baseURL", values.origin)
    fields.refuse_the_rest()
    return origin


def _distribution(fields: Fields, shared_entry_points: list[str]) -> Distribution:
    base = fields.text("baseURL", _base_url)
    names = [fields.text(name, _host) for name in ("canonicalDomainName", "domainNameAlias") if fields.has(name)]
    hosts = _union(tuple(names), (_host(base.endpoint.host),))
    fields.optional("distributionId", str)
    entry_points = list(shared_entry_points)
    if fields.has("entryPoint"):
        entry = fields.child("entryPoint")
        entry_points.append(entry.text("relativePath", _entry_point))
        # These are for players. The manifest itself tells the edge.
        entry.optional("contentType", str)
        entry.optional("profiles", list)
        entry.refuse_the_rest()
    roots = (f"{base.scheme}://{base.authority}", *(f"{base.scheme}://{host}" for host in hosts))
    targets = tuple(base.prefix + each for each in entry_points)
    rules = replace(read_rules(fields), roots=_union(roots), entry_points=_union(targets))
    certificate_id = fields.optional("certificateId", str)
    fields.refuse_the_rest()
    return Distribution(fields.place, hosts, base.prefix, certificate_id, rules)


def _base_url(text: str) -> Origin:
    base = values.origin(text)
    _host(base.endpoint.host)
    try:
        return replace(base, prefix=values.site_path(urlsplit(text).path))
    except ValueError as error:
        raise ValueError(f"a URL whose path is {error}") from None


def _host(text: str) -> str:
    if ANY_HOST in text:
        raise ValueError("one name, such as videos.example")
    return values.site_host(text)


def _entry_point(text: str) -> str:
    """Its request target below the distribution's path."""
    expected = ValueError(f"a manifest's path below the base URL, of at most {LONGEST_PATH // 2} characters")
    if not text.isprintable() or text.startswith("//") or request_for((f"{EDGE}/{text}", None)) is None:
        raise expected
    request = request_for((resolve(f"{EDGE}/", text), None))
    if request is None or request[0] == "/" or len(request[0]) > LONGEST_PATH // 2:
        raise expected
    return request[0]


def _union(*groups: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(each for group in groups for each in group))
