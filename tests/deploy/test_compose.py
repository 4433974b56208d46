import itertools
import shlex
import shutil
import subprocess
import tempfile

import pytest
import yaml

from tests.support.containers import ROOT, Network, is_prefetched, small_video
from tests.support.skips import needed
from tests.support.stack import eventually

TOKEN = "a-test-token"
SECRETS = {"VIEWAHEAD_ADMIN_TOKEN": TOKEN, "REDIS_PASSWORD": "a-test-password"}


def config(**variables):
    """Away from the checkout, where a developer may keep a .env file."""
    program = needed(shutil.which("docker-compose"), "docker-compose")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "docker-compose.yml", folder)
        return subprocess.run([program, "config"], cwd=folder, env=variables, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services():
    resolved = config(**SECRETS)
    assert resolved.returncode == 0, resolved.stderr
    return yaml.safe_load(resolved.stdout)["services"]


def words(command):
    return shlex.split(command) if isinstance(command, str) else command


def health_check(service):
    kind, *command = service["healthcheck"]["test"]
    return ["sh", "-c", *command] if kind == "CMD-SHELL" else command


def test_the_image_is_built_once_and_no_service_lives_in_the_network_of_another(services):
    assert [name for name, service in services.items() if "build" in service] == ["edge"]
    assert not any("network_mode" in service for service in services.values())
    assert all("healthcheck" in service for service in services.values())


def test_it_has_no_password_of_its_own():
    refused = config(VIEWAHEAD_ADMIN_TOKEN=TOKEN)
    assert refused.returncode
    assert "choose letters and digits" in refused.stderr


def test_the_services_make_an_edge_that_outlives_a_restart_of_its_own(services, tmp_path):
    ours = {name: service for name, service in services.items() if service["image"] == services["edge"]["image"]}
    small_video(tmp_path / "videos/video")
    with Network(tmp_path, ours) as network:
        containers = {
            name: network.container(name, service.get("environment", {}), {"/videos": tmp_path / "videos"})
            for name, service in ours.items()
        }
        running = {name: containers[name].start(words(service["command"])) for name, service in ours.items()}
        player, segment_indices = network.container("player"), itertools.count(1)
        eventually(lambda: is_prefetched(player, "http://edge:8080/video", segment_indices), 60)
        for name, service in ours.items():
            eventually(lambda name=name, service=service: containers[name].succeeds(health_check(service)))

        (target,) = yaml.safe_load((ROOT / "deploy/prometheus.yml").read_text())["scrape_configs"][0]["static_configs"]
        scraped = player.get(f"http://{target['targets'][0]}/metrics", "--oauth2-bearer", TOKEN)
        assert "viewahead_" in scraped

        running["edge"].stop()
        eventually(lambda: not player.get("http://edge:8080/video/manifest.mpd"))
        containers["edge"].start(words(ours["edge"]["command"]))
        segment_indices = itertools.count(next(segment_indices) + 20)  # past all that was prefetched before
        eventually(lambda: is_prefetched(player, "http://edge:8080/video", segment_indices), 60)
