import shutil
import signal
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection

import psutil
import pytest
import requests

from benchmarks.support.certificates import Certificate
from edge_app.nginx import nginx_config
from edge_app.node import Node
from edge_app.settings.changes import NEED_RESTART
from edge_app.settings.sources import DECLARED, read_settings
from edge_app.supervisor.supervisor import Supervisor
from host_system.errors import ViewaheadError
from tests.support.load import under_load
from tests.support.manifests import grid_mpd
from tests.support.sites import under_host, write_config
from tests.support.stack import ScriptedOrigin, Site, alive, eventually, nginx_alone, only_nginx, running_edge

VIEW = {8, 9}


class Reloadable:
    def __init__(self, edge, file, usual, command):
        self.edge, self.file, self._usual, self._command = edge, file, usual, command

    def reload(self):
        return self._command("reload", "--state-dir", self.edge.state_dir)

    def change(self, *sites, **settings):
        write_config(self.file, *sites, **self._usual | settings)
        return self.reload()

    def processes(self):
        return {each["name"]: each["pid"] for each in self.edge.admin("/healthz")["processes"]}


@pytest.fixture(scope="module")
def started(origin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reload")
    usual = {"origin": origin.url, "predictor": "same", "horizon": 1, "overfetch": 50, "workers": 1, "observers": 1}
    # Too long for a socket's name.
    with running_edge(folder / ("state" * 20), write_config(folder / "edge.toml", **usual)) as edge:
        yield edge, folder / "edge.toml", usual


@pytest.fixture
def node(started, command):
    yield (reloadable := Reloadable(*started, command))
    assert reloadable.change().status == 0


def viewers(site):
    return [each["id"] for each in site.edge.admin(f"/api/videos/{site.row()['id']}")["audience"]]


def test_under_load_it_fails_no_request_and_forgets_no_viewer(node, origin):
    (site := Site(origin, node.edge)).open()
    site.watch(3, VIEW)
    site.await_prefetch("t8-q2-4.m4s")
    watching, processes = eventually(lambda: viewers(site)), node.processes()
    with under_load(origin, node.edge) as load:
        for number in range(3):
            page = f"https://player{number}.example"
            assert node.change(cors_origin=page, cache_size=f"{number + 1}g").status == 0
            assert requests.get(f"{node.edge.url}{site.folder}a.m4s").headers["Access-Control-Allow-Origin"] == page
            load.go_on()
    assert (viewers(site), node.processes()) == (watching, processes)
    site.watch(4, VIEW)
    site.await_prefetch("t8-q2-5.m4s")
    assert viewers(site) == watching


def test_a_kept_connection_is_never_closed_unannounced(origin, tmp_path):
    """GPAC stops playing if it is, and http.client does not ask again either."""

    def play():
        with closing(HTTPConnection("127.0.0.1", nginx.node.settings.listen[0].port, timeout=20)) as link:
            while not ended.wait(0.2):
                link.request("GET", f"{site.folder}{len(closings) % 3}.m4s")
                (reply := link.getresponse()).read()
                assert reply.status == 200
                closings.append(reply.will_close)

    site, closings, ended = Site(origin, None), [], threading.Event()
    with nginx_alone(tmp_path, origin.url) as nginx, ThreadPoolExecutor() as pool:
        player = pool.submit(play)
        try:
            eventually(lambda: closings)
            nginx.reconfigure(replace(nginx.node, settings=replace(nginx.node.settings, cache_size=2**30)))
            before = len(closings)
            eventually(lambda: player.done() or (True in closings and closings[before:][-2:] == [False, False]))
        finally:
            ended.set()
        player.result()


def test_the_observer_plans_by_the_new_settings_and_nginx_is_left_alone(node, origin):
    (site := Site(origin, node.edge)).open()
    workers = [each for each in psutil.Process(node.processes()["nginx"]).children() if "worker" in each.cmdline()[0]]
    workers = [each for each in workers if "shutting down" not in each.cmdline()[0]]
    assert node.change(predictor="none").out == "Reloaded. Changed: predictor.\n"
    site.watch(10, VIEW)
    site.await_viewers_gone(24)
    assert site.asked("t8-q2-11") == []
    assert node.change(predictor="everything", overfetch=99).status == 0
    site.watch(11, VIEW)
    site.await_prefetch("t0-q2-12.m4s")
    assert "viewahead_overfetch_budget 99.0" in requests.get(f"{node.edge.admin_url}/metrics").text
    assert alive(workers) == workers != []


def test_viewers_are_followed_to_a_new_origin(node, origin):
    (site := Site(origin, node.edge)).open()
    site.watch(3, VIEW)
    site.await_prefetch("t8-q2-4.m4s")
    with ScriptedOrigin() as mirror:
        mirror.script, site.origin = origin.script, mirror
        assert node.change(origin=mirror.url).status == 0
        site.watch(4, VIEW)
        site.await_prefetch("t8-q2-4.m4s", "t8-q2-5.m4s")
        site.serve("other.mpd", grid_mpd(5).replace("<Period", f"<BaseURL>{mirror.url}{site.folder}</BaseURL><Period"))
        assert mirror.url not in site.get("other.mpd").text


def test_sites_are_added_changed_and_removed_and_another_keeps_its_viewers(node, origin):
    (other := Site(origin, node.edge)).open()
    other.watch(3, VIEW)
    watching = eventually(lambda: viewers(other))
    before, table = node.processes(), {"host": "sport.example", "origin": origin.url}
    assert node.change(table).out == "Reloaded. Changed: site sport.example added.\n"
    (sport := under_host("sport.example", origin, node.edge)).open()
    sport.watch(3, VIEW)
    sport.await_prefetch("t8-q2-4.m4s")
    assert f"site sport.example: {sport.folder}" in (node.edge.state_dir / "logs/observer.log").read_text()
    assert node.change(table | {"origin_header": ["X-Key: new"], "predictor": "everything"}).status == 0
    (sport := under_host("sport.example", origin, node.edge)).open()
    sport.watch(3, VIEW)
    sport.await_prefetch("t0-q2-4.m4s")
    assert {call.headers.get("x-key") for call in origin.calls if call.path.startswith(sport.at_origin)} == {"new"}
    assert node.change().out == "Reloaded. Changed: site sport.example removed.\n"
    assert (node.processes(), viewers(other)) == (before, watching)
    assert (node.edge.state_dir / "history-sport.example.json").exists()


def test_sighup_changes_the_admin_token_for_good(node, origin):
    def status(token=None):
        try:
            return requests.get(f"{node.edge.admin_url}/healthz", auth=token and ("", token)).status_code
        except requests.ConnectionError:
            return None

    (gunicorn_worker,) = psutil.Process(node.processes()["app"]).children()
    node.file.write_text(node.file.read_text() + 'admin_token = "a-new-token"\n')
    node.edge.child.send_signal(signal.SIGHUP)
    eventually(lambda: status() == 401)
    gunicorn_worker.kill()  # its successor is forked from a process that has the old settings
    assert (eventually(status), status("a-new-token")) == (401, 200)
    assert requests.get(f"{node.edge.admin_url}/readyz", headers={"Host": "probe.example"}).status_code == 200
    eventually(lambda: "reloaded: admin_token" in node.edge.stderr_text())
    assert "a-new-token" not in node.edge.stderr_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cache_size = = 3", "is not valid TOML"),
        ('cache_sise = "1g"', "is 'cache_size' meant?"),
        ('cache_size = "plenty"', "cache_size must be"),
        ('tls_cert = "none.pem"\ntls_key = "none.pem"', "cannot read"),
        ('model = "edge.toml"', "not a viewahead-view-model file"),
        ('record = "no/such/folder"', "No such file or directory"),
        ('warm_listen = "127.0.0.1:1"', "a change of warm_listen needs a restart"),
        ('[[site]]\norigin = "http://127.0.0.1:9"', "needs the name that players ask for"),
        pytest.param("nginx_workers = " + "9" * 5000, "too many digits", id="long number"),
        pytest.param("nginx_workers = 0x" + "f" * 5000, "too many digits", id="long hexadecimal number"),
        pytest.param("nginx_workers = " + "[" * 3000 + "]" * 3000, "nested too deeply", id="deep brackets"),
        pytest.param(f'warm_host = "{"a" * 130_000}"', "settings come to", id="too long to start a process with"),
        ('origin_ca = "/dev/zero"', "not a regular file"),
        (None, "cannot read"),
    ],
)
def test_a_bad_configuration_is_refused_whole(node, origin, line, cause):
    node.file.write_text(f'{node.file.read_text()}cors_origin = "https://new.example"\n{line}\n')
    if line is None:
        node.file.unlink()
    assert node.reload().refused(cause)
    assert cause in node.edge.stderr_text().splitlines()[-1]
    assert Site(origin, node.edge).get("a.m4s").headers["Access-Control-Allow-Origin"] == "*"
    health = node.edge.admin("/healthz")
    assert (health["status"], {each["reload_refused"] for each in health["processes"]}) == ("ok", {True})


def test_a_fault_that_no_check_foresaw_refuses_the_reload_too(tmp_path):
    def read():
        raise MemoryError("the file unpacks to too much")

    node = Node(read_settings({"origin": "http://127.0.0.1:9", "state_dir": tmp_path}, {}), "secret")
    changed, failure = Supervisor(node.settings, node, None, [], None).reload(read)
    assert (changed, failure.rpartition("stays: ")[2]) == ([], "MemoryError: the file unpacks to too much")


def test_what_nginx_refuses_is_reported_and_undone(origin, tmp_path, monkeypatch):
    with nginx_alone(tmp_path, origin.url) as nginx:
        good = (tmp_path / "nginx.conf").read_text()
        monkeypatch.setattr(nginx_config, "render", lambda *_: f"{good}no_such_directive;")
        with pytest.raises(ViewaheadError, match='NGINX refused its configuration: unknown directive "no_such_dir'):
            nginx.reconfigure(nginx.node)
        assert (tmp_path / "nginx.conf").read_text() == good


def test_a_half_renewed_certificate_harms_nothing(origin, tmp_path, certificate, start_edge, command):
    def presented():
        try:
            return ssl.get_server_certificate(("127.0.0.1", port))
        except OSError:
            return None

    cert, key = (shutil.copy(file, tmp_path) for file in certificate)
    edge = start_edge(*only_nginx(origin), f"--tls-cert={cert}", f"--tls-key={key}")
    port = int(edge.url.rpartition(":")[2])
    (tmp_path / "renewed").mkdir()
    renewed = Certificate.self_signed(tmp_path / "renewed")
    shutil.copy(renewed.key, key)
    assert command("reload", "--state-dir", edge.state_dir).refused("KEY_VALUES_MISMATCH")
    (nginx := psutil.Process(int((edge.state_dir / "run/nginx.pid").read_text()))).kill()
    eventually(lambda: not alive([nginx]) and int((edge.state_dir / "run/nginx.pid").read_text() or 0) != nginx.pid)
    assert eventually(presented) == certificate.cert.read_text()
    shutil.copy(renewed.cert, cert)
    assert command("reload", "--state-dir", edge.state_dir).status == 0
    assert presented() == renewed.cert.read_text()
    edge.stop()
    assert not any(b"PRIVATE KEY" in file.read_bytes() for file in edge.state_dir.rglob("*") if file.is_file())


def test_with_nothing_running(command, tmp_path):
    assert command("reload", "--state-dir", tmp_path).refused(f"nothing is running in {tmp_path}")


def test_what_needs_a_restart_is_set_for_the_whole_node():
    assert not any(DECLARED[name]["per_site"] for name in NEED_RESTART)
