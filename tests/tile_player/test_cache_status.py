import pytest

from tile_player.network.cache_status import is_hit


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("cache-status: ExampleCache; hit; ttl=376", True),
        ("cache-status: hit; fwd=uri-miss; collapsed", False),
        ("cache-status: Edge; fwd=stale; fwd-status=304", False),
        ('cache-status: Origin; hit, "CDN, hit"; fwd=uri-miss', False),
        ('cache-status: Origin; fwd=miss, Edge; hit; detail="a, b; fwd"', True),
        ("cache-status: Edge; hit=?0", None),
        ("x-cache-status: HIT", True),
        ("x-cache-status: UPDATING", True),
        ("x-cache-status: REVALIDATED", False),
        ("x-cache-status: MISS\nx-cache: Hit from cloudfront", False),
        ("cf-cache-status: HIT", True),
        ("cf-cache-status: DYNAMIC", False),
        ("x-cache: hit cached", True),
        ("x-cache: hit-fresh", True),
        ("x-cache: skipped", False),
        ("x-cache: MISS from hit.example", False),
        ("x-cache: HIT from miss.example", True),
        ("x-cache: RefreshHit from cloudfront", False),
        ("x-cache: MISS, HIT", True),
        ("x-cache: HIT, MISS", False),
        ("x-cache: TCP_MEM_HIT from a1", True),
        ("x-cache: white", None),
        ("x-served-from: HIT", None),
    ],
)
def test_the_nearest_cache_is_believed(lines, expected):
    assert is_hit(dict(line.split(b": ") for line in lines.encode().splitlines())) is expected
