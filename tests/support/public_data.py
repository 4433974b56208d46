"""The public data sets, which are not in the repository. Only a test of the data itself may be skipped without them."""

import subprocess

import pytest
from lxml import etree

from benchmarks.support.data import data_folder
from host_system.errors import ViewaheadError
from tests.support.prepared import once
from tests.support.skips import is_ci, note_left_out


def data_if_present():
    try:
        return data_folder()
    except ViewaheadError:
        if is_ci():
            raise
        return None


@pytest.fixture(scope="session")
def data():
    return data_if_present() or pytest.skip("the public data sets are missing (see docs/developing/contributing.md)")


@pytest.fixture(scope="session")
def gpac_video(data, tmp_path_factory):
    def unpack(folder):
        subprocess.run(["tar", "-xzf", data / "gpac/tiled-hevc.tar.gz", "-C", folder], check=True)

    return once(tmp_path_factory, "gpac", unpack) / "tiled-hevc"


class _LocalXlink(etree.Resolver):
    def __init__(self, folder):
        self._folder = folder

    def resolve(self, url, public_id, context):
        return self.resolve_filename(str(self._folder / "xlink.xsd"), context) if url.endswith("xlink.xsd") else None


@pytest.fixture
def check_schema(request):
    """Fails unless the manifest is valid by MPEG's schema, which is among the public data."""

    def check(manifest):
        document = etree.fromstring(manifest.read_bytes())
        if not (data := data_if_present()):
            note_left_out(request, "passed without checking a manifest against MPEG's schema, which is public data")
            return
        parser = etree.XMLParser(no_network=True, resolve_entities=True)
        parser.resolvers.add(_LocalXlink(data / "dash-schema"))
        etree.XMLSchema(etree.parse(data / "dash-schema/DASH-MPD.xsd", parser)).assertValid(document)

    return check
