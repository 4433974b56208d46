"""The edge's certificate as a player would judge it, apart from who vouches for it."""

import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge_app.settings.values import ANY_HOST
from host_system.errors import ViewaheadError
from viewahead.doctor.warning import CheckWarning

_SHORTEST_DAYS = 14  # automatic renewal would have replaced it by then


def check(chain: Path, key: Path, hosts: Sequence[str]) -> str | CheckWarning:
    try:
        presented = _handshake(chain, key, None)
        for host in hosts:
            if host != ANY_HOST:
                _handshake(chain, key, host.replace("*", "any").strip("[]"))
    except ssl.SSLCertVerificationError as error:
        raise ViewaheadError(f"players would refuse {chain}: {error.verify_message.rstrip('.')}") from None
    except OSError:
        raise ViewaheadError(f"{chain} and {key} cannot be used: see Settings") from None
    names = ", ".join(name for _, name in presented.get("subjectAltName", ()))
    if not names:
        raise ViewaheadError(f"browsers would refuse {chain}: it has no subjectAltName")
    days = (ssl.cert_time_to_seconds(presented["notAfter"]) - time.time()) / 86400
    found = f"for {names}, until {presented['notAfter']}"
    return CheckWarning(f"{found}: renew it") if days < _SHORTEST_DAYS else found


def _handshake(chain: Path, key: Path, host: str | None) -> dict[str, Any]:
    """In memory. It is the only way in which the standard library reads a certificate's names and dates."""
    serving = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    asking = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    serving.load_cert_chain(chain, key, password="")
    asking.load_verify_locations(chain)
    asking.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    asking.check_hostname = host is not None
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    player = asking.wrap_bio(down, up, server_hostname=host)
    edge = serving.wrap_bio(up, down, server_side=True)
    for side in (player, edge) * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return player.getpeercert() or {}
