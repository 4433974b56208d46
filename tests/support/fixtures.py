import tarfile

import pytest


@pytest.fixture(scope="session")
def gpac_video(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gpac")
    with tarfile.open(data / "gpac/tiled-hevc.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "tiled-hevc"
