"""The supported installs. The suite runs on each, and docs/supported.md lists them.

`python -m tests.conformance.installs` rewrites the table on that page.
"""

import re
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import pytest

from tests.upstreams.payload.install import PINNED as PAYLOAD
from tests.upstreams.pocketbase.install import NEWEST as POCKETBASE
from tests.upstreams.strapi.install import PINNED as STRAPI
from tests.upstreams.wordpress.server import RELEASE as WORDPRESS

from .operations import Feature

PAGE = Path(__file__).parents[2] / "docs" / "supported.md"


class Run(Enum):
    """The first target of the Makefile that runs an install."""

    TEST = "make test"
    ALL = "make test-all"
    CI = "make test-ci"
    MATRIX = "make test-matrix"


MARKS = {Run.TEST: [], Run.ALL: ["slow"], Run.CI: ["matrix"], Run.MATRIX: ["slow", "matrix"]}


@dataclass(frozen=True)
class Install:
    id: str  # for `pytest -k`
    driver: str
    product: str
    release: str
    database: str
    run: Run
    note: str = ""
    lacks: frozenset[Feature] = frozenset()  # besides what its driver lacks
    is_variant: bool = False  # another face of a listed server: only the full matrix tries every fault
    is_example: bool = False  # tested, but not listed as supported

    @property
    def marks(self):
        return [getattr(pytest.mark, name) for name in ("conformance", *MARKS[self.run])]


INSTALLS = [
    Install("payload-postgresql", "payload", "Payload", "3.94.0", "PostgreSQL", Run.CI),
    Install("payload", "payload", "Payload", PAYLOAD, "SQLite", Run.TEST),
    Install("payload-mongodb", "payload", "Payload", PAYLOAD, "MongoDB", Run.CI),
    Install(
        *("payload-site", "payload_site", "Payload", PAYLOAD, "PostgreSQL", Run.CI),
        note="With the multi-tenant, form builder, nested docs and search plugins.",
    ),
    Install(
        *("payload-3.82.1", "payload", "Payload", "3.82.1", "SQLite", Run.CI),
        note="The last release that ignores a `where` sent as JSON text.",
    ),
    Install(
        *("payload-3.16.0", "payload", "Payload", "3.16.0", "PostgreSQL", Run.CI),
        note="The first that runs without Next.js, as the tests need. No file ranges, no filters on joins.",
        lacks=frozenset({Feature.FILE_RANGES, Feature.RULE_BACK, Feature.EXACT_TOTALS}),
    ),
    Install("pocketbase", "pocketbase", "PocketBase", POCKETBASE, "SQLite", Run.TEST),
    Install("pocketbase-0.23.12", "pocketbase", "PocketBase", "0.23.12", "SQLite", Run.CI),
    Install("strapi", "strapi", "Strapi", STRAPI, "SQLite", Run.ALL),
    Install(
        *("strapi-5.0.0", "strapi", "Strapi", "5.0.0", "SQLite", Run.MATRIX),
        note="It refuses a component's `id`, so a list of components with hidden values cannot be edited.",
        lacks=frozenset({Feature.ROW_IDS}),
    ),
    Install("wordpress", "wordpress", "WordPress", WORDPRESS, "MariaDB", Run.CI, "Debian 12's packages."),
    Install("json_server", "json_server", "json-server", "0.17.4", "JSON file", Run.TEST),
    Install("drf", "drf", "Django REST framework", "3.18", "SQLite", Run.TEST),
    Install(
        *("drf-stock", "drf_stock", "Django REST framework", "3.18", "SQLite", Run.CI),
        note="With cursors, hyperlinks and a file field.",
        is_variant=True,
    ),
    Install("jsonapi", "jsonapi", "djangorestframework-jsonapi", "8.1", "SQLite", Run.CI, is_variant=True),
    Install("tiny", "tiny", "json-server", "0.17.4", "JSON file", Run.TEST, is_example=True),
]


def table() -> str:
    rows = [
        f"| {each.product} | {each.release} | {each.database} | `{each.run.value}` | {each.note} |\n"
        for each in INSTALLS
        if not each.is_example
    ]
    return "".join(["| Upstream | Release | Database | Tested by | Notes |\n|---|---|---|---|---|\n", *rows])


def page() -> str:
    return re.sub(r"(^\|.*\n)+", lambda _: table(), PAGE.read_text(), count=1, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(page())
