import os

import requests

from tests.support.stack import Site


def test_a_node_whose_observer_cannot_start_is_ready_and_serves(origin, start_edge, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'edge_app.observer' in sys.orig_argv:\n    os._exit(3)\n"
    )
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    edge = start_edge(f"--origin={origin.url}", env=os.environ | {"PYTHONPATH": path})
    assert "observer does not start" in edge.stderr_text()
    probes = (f"{edge.url}/_viewahead/readyz", f"{edge.admin_url}/readyz", f"{edge.admin_url}/healthz")
    assert [requests.get(url).status_code for url in probes] == [200, 200, 503]
    assert Site(origin, edge).get("a.m4s").status_code == 200
