"""A self-signed certificate for loopback."""

import ssl
from pathlib import Path
from typing import NamedTuple, Self

from host_system import processes
from host_system.errors import ViewaheadError


class Certificate(NamedTuple):
    cert: Path
    key: Path

    @classmethod
    def self_signed(cls, folder: Path) -> Self:
        made = cls(folder / "my cert.pem", folder / "key.pem")
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=localhost"]
        names = ["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"]
        status, said = processes.run([*request, *names, "-out", made.cert, "-keyout", made.key])
        if status:
            raise ViewaheadError(f"openssl made no certificate: {said.strip()[-200:]}")
        return made

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.cert, self.key)
        return context
