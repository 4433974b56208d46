"""Reading a distribution configuration's path rewrite rules, caching configurations and URL signature."""

import re
from urllib.parse import quote

from edge_app.node import EDGE, request_for
from edge_app.provisioning.fields import Fields
from edge_app.provisioning.patterns import MOST_STEPS, read_pattern
from edge_app.settings import values
from edge_app.site_rules import LONGEST_PATH, CachingRule, Rewrite, SiteRules, UrlSignature

# Any other may be one viewer's alone, or a failure that a backup or a stale entry stands in for.
_STORABLE_STATUSES = (200, 206, 301, 304, 308, 404, 410)
_argument_name = values.matching(r"(?!CMCD$)[\w.~-]{1,64}", "the name of a query argument other than CMCD")


def read_rules(distribution: Fields) -> SiteRules:
    patterns = _Patterns()
    rewrites = tuple(_rewrite(each, patterns) for each in distribution.children("pathRewriteRules"))
    caching = [_caching_rule(each, patterns) for each in distribution.children("cachingConfigurations")]
    signature = _signature(distribution.child("urlSignature"), patterns) if distribution.has("urlSignature") else None
    return SiteRules(rewrites, tuple(filter(None, caching)), signature)


class _Patterns:
    """Those of one distribution, which share the steps that a request may cost."""

    def __init__(self) -> None:
        self._steps = 0

    def read(self, fields: Fields, name: str) -> str:
        try:
            pattern = read_pattern(fields.required(name, str))
        except ValueError as error:
            raise fields.refusal(name, str(error)) from None
        self._steps += pattern.steps
        if self._steps > MOST_STEPS:
            raise fields.refusal(name, "could take too long to match, with those before it: use fewer wildcards")
        return pattern.text


def _rewrite(fields: Fields, patterns: _Patterns) -> Rewrite:
    rule = Rewrite(patterns.read(fields, "requestPathPattern"), fields.text("mappedPath", _mapped_path))
    fields.refuse_the_rest()
    return rule


def _mapped_path(text: str) -> str:
    if re.search(r"\$\{?\d", text):
        raise ValueError("plain text: it replaces all that the pattern matches, and cannot name a group")
    escaped = quote(text, safe="/%:@,+=()!*&$;'")
    is_path = text.isprintable() and "://" not in text and not re.search(r"[?#]|%(?![0-9A-Fa-f]{2})", text)
    if not is_path or len(escaped) > LONGEST_PATH or request_for((f"{EDGE}/{escaped}", None)) is None:
        raise ValueError(f"part of a path, of at most {LONGEST_PATH} characters, without a query or a folder named ..")
    return escaped


def _caching_rule(fields: Fields, patterns: _Patterns) -> CachingRule | None:
    """None if it leaves all to the origin."""
    pattern = patterns.read(fields, "urlPatternFilter")
    directives = fields.child("cachingDirectives") if fields.has("cachingDirectives") else Fields({})
    statuses = directives.optional("statusCodeFilters", list) or []
    forbids, seconds = directives.optional("noCache", bool), directives.optional("maxAge", int)
    fields.refuse_the_rest()
    directives.refuse_the_rest()
    if not all(type(status) is int and 100 <= status <= 599 for status in statuses):
        raise directives.refusal("statusCodeFilters", "must be a list of HTTP status codes")
    if seconds is not None and not 0 <= seconds < 2**31:
        raise directives.refusal("maxAge", "must be from 0 to 2,147,483,647 seconds")
    if (lifetime := 0 if forbids else seconds) is None:
        return None
    if lifetime and (others := set(statuses) - set(_STORABLE_STATUSES)):
        storable = ", ".join(map(str, _STORABLE_STATUSES))
        raise directives.refusal("statusCodeFilters", f"has {min(others)}, and this edge stores only {storable}")
    return CachingRule(pattern, tuple(sorted(set(statuses))), lifetime)


def _signature(fields: Fields, patterns: _Patterns) -> UrlSignature:
    pattern = patterns.read(fields, "urlPattern")
    token, expiry = fields.text("tokenName", _argument_name), fields.text("tokenExpiryName", _argument_name)
    if fields.optional("useIPAddress", bool):
        address = fields.text("ipAddressName", _argument_name)
    else:
        address, _ = "", fields.optional("ipAddressName", str)
    if token == expiry or address in (token, expiry):
        raise fields.refusal("tokenExpiryName" if token == expiry else "ipAddressName", "is another argument's name")
    passphrase_name = fields.text("passphraseName", _argument_name)
    passphrase = fields.text("passphrase", values.matching(r"(?s).{6,200}", "6 to 200 characters"))
    fields.refuse_the_rest()
    return UrlSignature(pattern, token, expiry, address, passphrase_name, passphrase)
