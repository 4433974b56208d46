"""/metrics, the alert rules and Grafana's queries, on a real Prometheus."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests
import yaml

from edge_app.monitoring.advice import KINDS_OF_REASON
from host_system.processes import Child
from tests.support.counted import CountingOrigin, CountingPlayer, await_figures
from tests.support.manifests import mpd, untiled_sets
from tests.support.skips import needed
from tests.support.stack import Site, eventually, free_port, running_edge

DEPLOY = Path(__file__).parents[3] / "deploy"
RULES = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/viewahead.json").read_text())["panels"]
VARIABLES = {"$instance": ".+", "$site": ".*", "$__rate_interval": "1m"}


@contextmanager
def prometheus_before(edge, folder):
    """With the rules that we ship, but for their waits."""
    rules = [rule | {"for": "400ms"} for rule in RULES]
    (folder / "alerts.yml").write_text(yaml.dump({"groups": [{"name": "viewahead", "rules": rules}]}))
    config = yaml.safe_load((DEPLOY / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "200ms"}
    config["scrape_configs"] = [{"job_name": "viewahead", "static_configs": [{"targets": [edge.admin_url[7:]]}]}]
    (folder / "prometheus.yml").write_text(yaml.dump(config))
    address = f"127.0.0.1:{free_port()}"
    command = [needed(shutil.which("prometheus"), "Prometheus"), "--config.file=prometheus.yml"]

    def query(expression):
        try:
            reply = requests.post(f"http://{address}/api/v1/query", data={"query": expression})
        except requests.ConnectionError:
            return []
        assert reply.status_code in (200, 503), reply.text
        return reply.json()["data"]["result"] if reply.ok else []

    options = ["--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with Child([*command, *options], cwd=folder, stderr=subprocess.DEVNULL):
        eventually(lambda: query("count_over_time(viewahead_requests_total[1m]) > 1"), 60)
        yield query


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    with (
        CountingOrigin() as origin,
        running_edge(folder / "state", f"--origin={origin.url}", "--predictor=same") as edge,
        prometheus_before(edge, folder) as query,
    ):
        site = Site(origin, edge)
        site.http = CountingPlayer()
        yield site, query


def filled_in(expression):
    return re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], expression)


def grafana_says(query, title):
    """The word in one of its status panels."""
    panel = next(each for each in PANELS if each["type"] == "stat" and each["title"] == title)
    words = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
    return next((words[each["value"][1]]["text"] for each in query(filled_in(panel["targets"][0]["expr"]))), "unknown")


def firing(query):
    return {each["metric"]["alertname"] for each in query('ALERTS{alertstate="firing"}')}


def test_every_query_that_we_ship_has_an_answer(watched):
    site, query = watched
    subprocess.run(["promtool", "check", "rules", DEPLOY / "alerts.yml"], check=True)
    site.open()
    site.watch(5, {8})
    metrics = requests.get(f"{site.edge.admin_url}/metrics").content
    subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)
    assert [each["title"] for each in PANELS if each["type"] == "row"][:2] == ["Is it working?", "Is it hitting?"]
    cures = next(each["options"]["content"] for each in PANELS if each["type"] == "text")
    assert [reason for reason in KINDS_OF_REASON if reason not in cures] == []
    queries = [filled_in(target["expr"]) for panel in PANELS for target in panel.get("targets", ())]
    # With `bool` a rule gives a series whether or not it fires, unless it names a metric that does not exist.
    queries += [re.sub(r" ([<>]) ", r" \1 bool ", rule["expr"]) for rule in RULES]
    eventually(lambda: query(f"viewahead_requests_total == {site.http.statuses.total()}"))
    assert len(queries) > 60
    assert [each for each in queries if not query(each)] == []


def test_ordinary_video_is_no_alert_and_an_outage_is(watched):
    site, query = watched
    site.open(mpd(f"<Period>{untiled_sets()}</Period>"), "film/manifest.mpd")
    site.open(mpd("<Period/>"), "empty/manifest.mpd")
    site.get("film/v1-1.m4s")
    eventually(lambda: query(f"viewahead_requests_total == {site.http.statuses.total()}"))
    assert query('viewahead_origin_state{state="up"} == 1')
    assert query("viewahead_videos_needing_attention == 0")
    outage = {"ViewaheadOriginDown", "ViewaheadOriginFailing", "ViewaheadErrors"}
    assert not firing(query) & {*outage, "ViewaheadVideoNotPrefetched"}
    well = {"Origin": "up", "Replies": "served", "Processes": "running", "Load": "nothing shed", "Disk": "has room"}
    await_figures(lambda: {title: grafana_says(query, title) for title in well}, well)
    site.settle()
    site.origin.stop()
    assert {site.get(f"{number}.mp4").status_code for number in range(20)} == {502}
    eventually(lambda: query('viewahead_replies_total{status="5xx"} == 20'))
    eventually(lambda: firing(query) >= outage)
    assert [grafana_says(query, title) for title in ("Origin", "Replies")] == ["down", "failing"]
    assert query(f"viewahead_viewer_bytes_total == {site.http.bytes}")
    assert query(f"viewahead_origin_received_bytes_total == {site.origin.sent_bytes}")
    assert query(f"viewahead_origin_first_byte_seconds_count == {site.origin.requests}")
    with CountingOrigin(port=site.origin.port):
        eventually(lambda: site.get("again.mp4").status_code == 404 and "ViewaheadOriginDown" not in firing(query))


def test_grafana_calls_nothing_well_once_the_node_is_gone(watched):
    site, query = watched
    site.edge.stop()
    unknown = {each["title"]: "unknown" for each in PANELS if each["type"] == "stat"}
    await_figures(lambda: {title: grafana_says(query, title) for title in unknown}, unknown)
    eventually(lambda: "ViewaheadUnreachable" in firing(query))
