"""A parameter of the store's URL that the gateway does not know may be a server's setting, or a slip."""

from collections.abc import Iterator

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report
from gateway.connections.postgres_url import parse_postgres_url
from gateway.role_settings import SQLITE
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, source: Report) -> Iterator[tuple[Location, str]]:
    url = settings.roles.store
    for name in parse_postgres_url(url).unknown if url and not url.startswith(SQLITE) else ():
        yield (
            ("role_sources",),
            f"the store URL's parameter `{name}` is sent as a setting, and a server that lacks it will "
            "refuse to connect; if it is one, put it in `options`",
        )
