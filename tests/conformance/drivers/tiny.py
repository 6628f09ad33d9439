"""json-server again, through the example dialect of docs/writing-a-dialect.md."""

from contextlib import contextmanager
from unittest.mock import patch

import gateway.dialects
from tests.support.gateways import ROOT

from ..operations import Count, Feature, List
from .json_server import JsonServerDriver


class TinyDriver(JsonServerDriver):
    name = "tiny"
    scans = True
    lacks = JsonServerDriver.lacks | {
        *(Feature.FILTER_LIST, Feature.FILTER_OBJECT, Feature.SEARCH),
        *(Feature.EMBED, Feature.EMBED_BACK, Feature.RULE_BACK),
    }

    @contextmanager
    def running(self, directory):
        """Meanwhile the example is found as if it had been copied into gateway/dialects/."""
        places = [*gateway.dialects.__path__, str(ROOT / "examples" / "dialects")]
        with patch.object(gateway.dialects, "__path__", places), super().running(directory) as url:
            yield url

    def upstream_settings(self):
        return {"dialect": "tiny"}

    def paths(self, collection, path):
        return [self.path(collection, path)]

    def request(self, operation):
        if isinstance(operation, Count):  # A client reads the total off a page of one row.
            operation = List(operation.collection, operation.filter, size=1)
        return super().request(operation)

    def documents(self, operation, response):
        rows, total = super().documents(operation, response)
        return [] if isinstance(operation, Count) else rows, total
