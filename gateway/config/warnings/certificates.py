"""OpenSSL says nothing of a missing SSL_CERT_FILE: every certificate is then simply untrusted."""

import os
from collections.abc import Iterator

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, source: Report) -> Iterator[tuple[Location, str]]:
    for name, exists in (("SSL_CERT_FILE", os.path.isfile), ("SSL_CERT_DIR", os.path.isdir)):
        for path in filter(None, os.environ.get(name, "").split(os.pathsep)):
            if not exists(path):
                yield (
                    ("upstream", "url"),
                    f"{name} names {path}, which does not exist, so it trusts no server",
                )
