"""An Application Function's side of M3, and the configurations that it sends."""

import base64
import hashlib
import json
import socket
import time
from typing import NamedTuple

from h2.connection import H2Connection
from h2.events import ConnectionTerminated, DataReceived, ResponseReceived, StreamEnded

CONFIGURATIONS, CERTIFICATES = "/content-hosting-configurations", "/certificates"
SIGNATURE = {
    "urlPattern": ".*",
    "tokenName": "token",
    "tokenExpiryName": "until",
    "passphraseName": "pass",
    "passphrase": 'open "sesamé"; $host \\}',
    "useIPAddress": False,
}


class Reply(NamedTuple):
    status: int
    headers: dict
    body: bytes

    def json(self):
        return json.loads(self.body)


class M3Client:
    """It speaks cleartext HTTP/2 with prior knowledge."""

    def __init__(self, port):
        self.port = port

    def ask(self, method, path, body=b"", content_type="application/json"):
        http, headers, content = H2Connection(), {}, b""
        pseudo = {":method": method, ":scheme": "http", ":authority": "edge:7777", ":path": f"/3gpp-m3/v1{path}"}
        http.initiate_connection()
        http.send_headers(1, [*pseudo.items(), ("content-type", content_type)])
        http.send_data(1, body, end_stream=True)
        with socket.create_connection(("127.0.0.1", self.port), timeout=60) as link:
            while True:
                link.sendall(http.data_to_send())
                received = link.recv(2**16)
                assert received, "the edge closed the connection"
                for event in http.receive_data(received):
                    assert not isinstance(event, ConnectionTerminated), "a reload must not end the connection"
                    if isinstance(event, ResponseReceived):
                        headers = {name.decode(): value.decode() for name, value in event.headers}
                    elif isinstance(event, DataReceived):
                        content += event.data
                    elif isinstance(event, StreamEnded):
                        return Reply(int(headers[":status"]), headers, content)

    def configure(self, identifier, document, method="POST"):
        return self.ask(method, f"{CONFIGURATIONS}/{identifier}", json.dumps(document).encode())

    def certify(self, identifier, pem, method="POST"):
        return self.ask(method, f"{CERTIFICATES}/{identifier}", pem, "application/x-pem-file")

    def purge(self, identifier, form=b""):
        return self.ask("POST", f"{CONFIGURATIONS}/{identifier}/purge", form, "application/x-www-form-urlencoded")


def distribution(path="/m4d/one/", host="localhost", scheme="http", **fields):
    return {"canonicalDomainName": host, "baseURL": f"{scheme}://{host}{path}", **fields}


def configuration(*distributions, origin="http://127.0.0.1:9/videos/", **fields):
    ingest = {"pull": True, "protocol": "urn:3gpp:5gms:content-protocol:http-pull-ingest", "baseURL": origin}
    listed = list(distributions or [distribution()])
    return {"name": "A concert", "ingestConfiguration": ingest, "distributionConfigurations": listed, **fields}


def rewrite(pattern, mapped):
    return {"requestPathPattern": pattern, "mappedPath": mapped}


def caching(pattern, **directives):
    return {"urlPatternFilter": pattern, "cachingDirectives": directives}


def signature_for(url, seconds=600, address=None):
    """The query that signs it."""
    expiry = int(time.time()) + seconds
    text = f"{url}&until={expiry}{f'&from={address}' if address else ''}&pass={SIGNATURE['passphrase']}"
    token = base64.urlsafe_b64encode(hashlib.sha512(text.encode()).digest()).decode().rstrip("=")
    return f"until={expiry}&token={token}"
