"""M3 on a running node, which has a site of the operator's too."""

import json
import ssl
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pytest
import requests

from benchmarks.support.certificates import Certificate
from edge_app.nginx import cache_files
from edge_app.provisioning import store
from edge_app.supervisor.control import PROVISION, ask_to_reload
from host_system.errors import ViewaheadError
from tests.support.provisioning import CERTIFICATES, CONFIGURATIONS, M3Client, configuration, distribution
from tests.support.sites import write_config
from tests.support.stack import free_port, running_edge
from tile_player.origin.delayed_origin import OriginResponse


class Provisioned(NamedTuple):
    edge: object
    origin: object
    client: M3Client
    ports: dict

    @property
    def config(self):
        return self.edge.state_dir.with_name("edge.toml")

    def write_sites(self, *paths):
        write_config(self.config, *({"host": "localhost", "path": each, "origin": self.origin.url} for each in paths))

    def at(self, *distributions):
        return configuration(*distributions, origin=f"{self.origin.url}/hosted/")

    def status(self, path):
        url = f"http://localhost:{self.ports['plain-listen']}{path}"
        return requests.get(url, headers={"Connection": "close"}, timeout=20).status_code


@pytest.fixture(scope="module")
def node(origin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("m3")
    origin.script["/hosted/"] = OriginResponse(200, b"segment")
    ports = {
        name: free_port() for name in ("listen", "plain-listen", "provisioning-listen", "app-listen", "warm-listen")
    }
    config = write_config(folder / "edge.toml", {"host": "localhost", "path": "/own/", "origin": origin.url})
    # It starts as after a restart: with a configuration that was stored, and one that was only proposed.
    (state := folder / "state").mkdir()
    for file, name in ((store.stored_file(state), "kept"), (store.proposed_file(state), "unanswered")):
        document = configuration(distribution(f"/{name}/"), origin=f"{origin.url}/hosted/")
        store.save(file, store.Provisioned({}, {name: document}))
    flags = [f"--{name}={port}" for name, port in ports.items()]
    with running_edge(state, config, *flags, "--provisioning-allow=127.0.0.1", "--roles=nginx,app") as edge:
        yield Provisioned(edge, origin, M3Client(ports["provisioning-listen"]), ports)


def pem_of(certificate):
    return certificate.cert.read_bytes() + certificate.key.read_bytes()


def test_what_was_stored_is_served_after_a_start_and_listed_under_both_paths(node):
    assert (node.status("/kept/1.m4s"), node.status("/unanswered/1.m4s")) == (200, 404)
    assert "localhost/kept/" in node.edge.stats()["sites"]
    by_http1 = requests.get(f"http://127.0.0.1:{node.client.port}/3gpp-mas-configuration/v1{CONFIGURATIONS}", timeout=9)
    assert by_http1.json() == node.client.ask("GET", CONFIGURATIONS).json()
    assert "kept" in by_http1.json()


def test_a_configurations_life(node):
    client, document = node.client, node.at(distribution("/life/"))
    assert client.configure("life", document, "PUT").status == 404
    created = client.configure("life", document)
    assert (created.status, created.headers["location"]) == (201, f"http://edge:7777/3gpp-m3/v1{CONFIGURATIONS}/life")
    assert node.status("/life/1.m4s") == 200
    assert [client.configure("life", document, method).status for method in ("POST", "PUT")] == [405, 204]
    assert client.configure("life", document | {"name": "Another"}, "PUT").status == 200
    assert client.ask("DELETE", f"{CONFIGURATIONS}/life").status == 204
    assert node.status("/life/1.m4s") == 404
    stored = [Path(each).read_bytes() for each in cache_files.entries(node.edge.state_dir / "cache")]
    assert not [entry for entry in stored if b"/life/" in entry]


def test_a_certificates_life(node, certificate, tmp_path):
    def served():
        return ssl.get_server_certificate(("localhost", node.ports["listen"]))

    client, renewed = node.client, Certificate.self_signed(tmp_path)
    assert client.certify("s:1", certificate.cert.read_bytes() + renewed.key.read_bytes()).status == 400
    assert [client.certify("s:1", pem_of(certificate), each).status for each in ("POST", "POST", "PUT")] == [
        201,
        405,
        204,
    ]
    assert client.configure("tls", node.at(distribution("/tls/", scheme="https", certificateId="s:1"))).status == 201
    assert (served(), node.status("/tls/1.m4s"), node.status("/kept/1.m4s")) == (certificate.cert.read_text(), 403, 200)
    assert client.certify("s:1", pem_of(renewed), "PUT").status == 200
    assert served() == renewed.cert.read_text()
    paths = (f"{CERTIFICATES}/s:1", f"{CONFIGURATIONS}/tls", f"{CERTIFICATES}/s:1", f"{CERTIFICATES}/s:1")
    assert [client.ask("DELETE", path).status for path in paths] == [409, 204, 204, 404]
    files = [file for file in node.edge.state_dir.rglob("*") if file.is_file()]
    assert not [file for file in files if b"PRIVATE KEY" in file.read_bytes()]


def test_refusals_are_problems_that_name_the_cause(node):
    client, fenced = node.client, node.at(distribution("/fenced/", geoFencing={"locators": ["GB"]}))
    refusals = [
        (client.configure("new", fenced), 400, "distributionConfigurations[0].geoFencing"),
        (client.configure("new", node.at(distribution("/own/"))), 400, "localhost/own/"),
        (client.ask("POST", f"{CONFIGURATIONS}/new", b"{}", "text/plain"), 415, "application/json"),
        (client.purge("kept", b"pattern=(a%2B)%2Bb"), 400, "pattern could take too long"),
        (client.purge("new"), 404, "id"),
    ]
    for reply, status, cause in refusals:
        assert (reply.status, reply.headers["content-type"]) == (status, "application/problem+json")
        assert cause in reply.json()["detail"]
    assert "new" not in client.ask("GET", CONFIGURATIONS).json()


def test_other_addresses_and_web_pages_are_refused(node):
    url = f"http://127.0.0.1:{node.client.port}/3gpp-m3/v1{CONFIGURATIONS}/kept/purge"
    assert requests.post(url, headers={"Origin": "http://page.example"}, timeout=9).status_code == 403
    with requests.Session() as stranger:
        stranger.get_adapter(url).poolmanager.connection_pool_kw["source_address"] = ("127.0.0.2", 0)
        assert stranger.post(url, headers={"X-Forwarded-For": "127.0.0.1"}, timeout=9).status_code == 403


def test_a_change_that_the_reload_refuses_is_undone(node):
    stored = store.stored_file(node.edge.state_dir).read_bytes()
    (obstacle := node.edge.state_dir / "run/njs/age.js").unlink()
    obstacle.mkdir()
    reply = node.client.configure("refused", node.at(distribution("/refused/")))
    obstacle.rmdir()
    assert (reply.status, "age.js" in reply.json()["detail"]) == (500, True)
    assert store.stored_file(node.edge.state_dir).read_bytes() == stored
    ask_to_reload(node.edge.state_dir, PROVISION)
    assert (node.status("/refused/1.m4s"), node.status("/kept/1.m4s")) == (404, 200)


def test_changes_and_the_operators_reloads_lose_nothing_of_each_other(node):
    def provision(name):
        return node.client.configure(name, node.at(distribution(f"/{name}/"))).status

    node.write_sites("/own/", "/added/")
    with ThreadPoolExecutor(4) as pool:
        statuses = pool.map(provision, ("first", "second", "second"))
        pool.submit(ask_to_reload, node.edge.state_dir).result()
    assert sorted(statuses) == [201, 201, 405]
    node.write_sites("/own/", "/first/")
    with pytest.raises(ViewaheadError, match="localhost/first/ is in the settings file, and has been provisioned too"):
        ask_to_reload(node.edge.state_dir)
    assert node.client.ask("DELETE", f"{CONFIGURATIONS}/second").status == 204
    paths = ("/first/1.m4s", "/kept/1.m4s", "/added/hosted/1.m4s", "/second/1.m4s")
    assert list(map(node.status, paths)) == [200, 200, 200, 404]
    assert "first" in json.loads(store.stored_file(node.edge.state_dir).read_bytes())["configurations"]
