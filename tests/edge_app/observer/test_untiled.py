from edge_app.observer.manifests.version import ManifestVersion
from tests.support.manifests import indexed_file, mpd
from tests.support.stack import eventually
from tile_player.origin.delayed_origin import OriginResponse

TEMPLATE = '<SegmentTemplate media="{}" duration="1"/>'
ONE_FILE = '<BaseURL>{}</BaseURL><SegmentBase indexRange="100-251"><Initialization range="0-99"/></SegmentBase>'


def untiled(**addressing):
    sets = (
        f'<AdaptationSet contentType="{kind}"><Representation id="{kind}" bandwidth="9">{inner}</Representation>'
        "</AdaptationSet>"
        for kind, inner in addressing.items()
    )
    return mpd(f"<Period>{''.join(sets)}</Period>").encode()


def test_the_query_and_another_server_are_seen_without_tiles():
    version = ManifestVersion.read("/v/a.mpd", untiled(video=TEMPLATE.format("$Number$.m4s?token=1")))
    assert (version.obstacle, version.query) == (None, "token=1")
    assert version.viewport_obstacle.startswith("untiled")
    elsewhere = ManifestVersion.read("/v/a.mpd", untiled(video=TEMPLATE.format("http://elsewhere.invalid/$Number$")))
    assert elsewhere.obstacle.startswith("elsewhere")


def test_the_index_of_an_untiled_file_is_read(site):
    file = indexed_file(0, 0)

    def answer(call):
        first, last = map(int, call.headers["range"].removeprefix("bytes=").split("-"))
        part = file[first : last + 1]
        return OriginResponse(206, part, (("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(file)}"),))

    site.serve("v.mp4", answer)
    site.open(untiled(video=ONE_FILE.format("v.mp4")))
    assert site.row()["not_prefetched"] is None
    site.get("v.mp4", Range="bytes=252-751")
    eventually(lambda: site.row()["counts"]["asked_bytes"] == 500)
    assert site.edge.admin(f"/api/videos/{site.row()['id']}")["viewport_obstacle"].startswith("untiled")


def test_a_file_without_its_index_is_still_served(site):
    site.open(untiled(video=ONE_FILE.format("v.mp4")))
    assert "index" in site.row()["not_prefetched"]
    assert site.get("v.mp4").status_code == 200


def test_subtitles_without_their_index_do_not_stop_the_video(site):
    site.open(untiled(video=TEMPLATE.format("$Number$.m4s"), text=ONE_FILE.format("text.mp4")))
    assert site.row()["not_prefetched"] is None
