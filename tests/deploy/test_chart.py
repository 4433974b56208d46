import itertools
import json
import shutil
import subprocess
import tomllib

import pytest
import yaml

from edge_app.settings.sources import read_settings
from tests.support.containers import ROOT, STATE, Network, is_prefetched, small_video
from tests.support.skips import needed
from tests.support.stack import eventually

CHART = ROOT / "deploy/helm/viewahead"
LEAST = {"image": "viewahead:local", "environmentSecret": "edge", "settings": {"origin": "http://origin:9000"}}
SECRET_VARIABLES = {"VIEWAHEAD_ADMIN_TOKEN": "a-test-token"}
POD_FIELDS = {"status.podIP": "127.0.0.9"}


def helm(*words, **values):
    program = needed(shutil.which("helm") or shutil.which("helm", path=ROOT / ".venv/helm/bin"), "Helm")
    return subprocess.run(
        [program, *words, CHART, "--values=-"],
        input=json.dumps(LEAST | values),
        env={"KUBECONFIG": "/dev/null"},
        capture_output=True,
        text=True,
    )


def render(release="east", **values):
    """By kind. Of the two Services, the players' is kept."""
    rendered = helm("template", release, **values)
    assert rendered.returncode == 0, rendered.stderr
    objects = [each for each in yaml.safe_load_all(rendered.stdout) if each]
    return {each["kind"]: each for each in objects if not each["metadata"]["name"].endswith("-admin")}


def pod_of(objects):
    return objects["StatefulSet"]["spec"]["template"]["spec"]


def variables_of(objects):
    def value_of(variable):
        return variable.get("value") or POD_FIELDS[variable["valueFrom"]["fieldRef"]["fieldPath"]]

    return {each["name"]: value_of(each) for each in pod_of(objects)["containers"][0]["env"]} | SECRET_VARIABLES


def settings_of(objects, folder):
    (file := folder / "viewahead.toml").write_text(objects["Secret"]["stringData"]["viewahead.toml"])
    return read_settings({"config": file}, variables_of(objects))


def test_it_lints():
    linted = helm("lint", "--strict")
    assert linted.returncode == 0, linted.stdout


@pytest.mark.parametrize(("release", "name"), [("5g", "edge-5g-viewahead"), ("edge.east", "edge-east-viewahead")])
def test_names_and_annotations_are_such_as_kubernetes_takes(release, name):
    values = {"service": {"annotations": {"internal": True, "idle": 3600000, "zone": "a"}}, "nodeSelector": {"upf": 1}}
    objects = render(release, **values)
    assert {objects[kind]["metadata"]["name"] for kind in ("Service", "StatefulSet")} == {name}
    assert objects["Service"]["metadata"]["annotations"] == {"internal": "true", "idle": "3600000", "zone": "a"}
    assert pod_of(objects)["nodeSelector"] == {"upf": "1"}


def test_a_viewer_stays_with_one_pod_that_keeps_its_cache_and_has_time_to_drain(tmp_path):
    objects = render(drain={"delay": 7, "timeout": 40})
    service, stateful_set = objects["Service"]["spec"], objects["StatefulSet"]["spec"]
    assert (service["sessionAffinity"], service["externalTrafficPolicy"]) == ("ClientIP", "Local")
    assert service["selector"].items() <= stateful_set["template"]["metadata"]["labels"].items()
    mounts = {each["mountPath"]: each["name"] for each in pod_of(objects)["containers"][0]["volumeMounts"]}
    assert mounts[STATE] == stateful_set["volumeClaimTemplates"][0]["metadata"]["name"]
    settings = settings_of(objects, tmp_path)
    assert (settings.drain_delay, settings.drain_timeout) == (7, 40)
    assert pod_of(objects)["terminationGracePeriodSeconds"] == 57


@pytest.mark.parametrize(
    ("values", "listener"),
    [
        ({}, "0.0.0.0:8082"),
        ({"listenOn": "[::]"}, "[::]:8082"),
        ({"settings": LEAST["settings"] | {"warm-listen": "0.0.0.0:9"}}, "0.0.0.0:9"),
    ],
)
def test_other_pods_workers_can_reach_a_pods_private_listener(tmp_path, values, listener):
    settings = settings_of(render(**values), tmp_path)
    assert (str(settings.warm_listen), settings.warm_host) == (listener, POD_FIELDS["status.podIP"])


def test_plain_http_has_a_port_of_its_own(tmp_path):
    objects = render(service={"port": 443, "plainPort": 80})
    of_pod = {each["name"]: each["containerPort"] for each in pod_of(objects)["containers"][0]["ports"]}
    reached = {each["port"]: of_pod[each["targetPort"]] for each in objects["Service"]["spec"]["ports"]}
    settings = settings_of(objects, tmp_path)
    assert reached == {443: settings.listen[0].port, 80: settings.plain_listen[0].port}


@pytest.mark.parametrize(
    "settings", [LEAST["settings"] | {"proxy_protocol": True}, {"provisioning_listen": "0.0.0.0:7777"}]
)
def test_probes_avoid_a_port_that_the_kubelet_may_not_speak_to(settings):
    container = pod_of(render(settings=settings))["containers"][0]
    for probe in ("startupProbe", "readinessProbe"):
        assert container[probe]["httpGet"] == {"path": "/readyz", "port": "admin", "scheme": "HTTP"}


def test_settings_arrive_as_they_were_written(tmp_path):
    header = "X-CDN: <a> & \"b\" 'c' \\ {{ d }} #e"
    sites = [{"host": "a.example", "origin_header": [header]}, {"host": "b.example", "overfetch": 0.25}]
    written = {"origin": "http://origin:9000", "max_viewers": 2_000_000, "force_caching": True, "site": sites}
    objects = render(settings=written)
    assert tomllib.loads(objects["Secret"]["stringData"]["viewahead.toml"]).items() >= written.items()
    settings = settings_of(objects, tmp_path)
    assert (settings.max_viewers, [site.hosts for site in settings.sites]) == (2e6, [("a.example",), ("b.example",)])
    annotations = [each["StatefulSet"]["spec"]["template"]["metadata"]["annotations"] for each in (objects, render())]
    assert annotations[0] != annotations[1]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"settings": {}}, "set settings.origin"),
        ({"image": ""}, "set image"),
        ({"environmentSecret": ""}, "VIEWAHEAD_ADMIN_TOKEN"),
        ({"settings": {"origin": "http://origin", "listen": "0.0.0.0:80"}}, "see service.port"),
        ({"replica": 3}, "replica"),
    ],
)
def test_what_could_not_run_is_refused(values, cause):
    refused = helm("template", "east", **values)
    assert refused.returncode
    assert cause in refused.stderr


def test_the_pod_passes_its_probes_and_prefetches_over_tls(certificate, tmp_path):
    (secret := tmp_path / "edge-tls").mkdir()
    shutil.copy(certificate.cert, secret / "tls.crt")
    shutil.copy(certificate.key, secret / "tls.key")
    files = {
        f"tls_{kind}": f"/etc/viewahead/secrets/edge-tls/tls.{end}" for kind, end in (("cert", "crt"), ("key", "key"))
    }
    site = {"host": "videos.example", "origin": "http://origin:9000", **files}
    objects = render(settings={"site": [site]}, fileSecrets=["edge-tls"])
    (settings := tmp_path / objects["Secret"]["metadata"]["name"]).mkdir()
    (settings / "viewahead.toml").write_text(objects["Secret"]["stringData"]["viewahead.toml"])
    (container,) = pod_of(objects)["containers"]
    secrets = {each["name"]: each["secret"]["secretName"] for each in pod_of(objects)["volumes"] if "secret" in each}
    mounts = (each for each in container["volumeMounts"] if each["name"] in secrets)
    volumes = {each["mountPath"]: tmp_path / secrets[each["name"]] for each in mounts}
    ports = {each["name"]: each["containerPort"] for each in container["ports"]}
    small_video(tmp_path / "videos/video")

    with Network(tmp_path, ["origin", "videos.example"]) as network:
        outside = network.container("outside", volumes={"/videos": tmp_path / "videos"})
        outside.start(["viewahead", "origin", "/videos", "--listen=0.0.0.0:9000"])
        network.container("pod", variables_of(objects), volumes).start(container["args"])
        for probe in (container[name]["httpGet"] for name in ("startupProbe", "readinessProbe")):
            # The kubelet asks by address, and checks no certificate.
            url = f"{probe['scheme'].lower()}://127.0.0.9:{ports[probe['port']]}{probe['path']}"
            eventually(lambda url=url: outside.get(url, "--insecure"), 60)
        port, segment_indices = ports[objects["Service"]["spec"]["ports"][0]["targetPort"]], itertools.count(1)
        eventually(
            lambda: is_prefetched(outside, f"https://videos.example:{port}/video", segment_indices, "--insecure"), 60
        )
