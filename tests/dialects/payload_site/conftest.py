import pytest

from tests.dialects.payload.site import ENV, Site, merged, parse
from tests.upstreams.payload_site.site import ROUTES


@pytest.fixture
def extend(payload_site, start_gateway):
    """Starts the site's routes file with pieces of YAML merged over it."""

    async def start(*pieces, without=()):
        routes = {key: value for key, value in parse(ROUTES.read_text()).items() if key not in without}
        for piece in pieces:
            routes = merged(routes, parse(piece))
        return Site(await start_gateway(routes, payload_site.url, ENV), payload_site)

    return start


@pytest.fixture
async def site(extend):
    return await extend()
