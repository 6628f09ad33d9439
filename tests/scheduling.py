"""Which tests a run holds, and how they are shared among its workers."""

from contextlib import suppress
from functools import cache

import pytest

from tests.conformance.installs import Run
from tests.conformance.saboteur import Fault
from tests.upstreams.strapi import install as strapi

# The tests of each of these share servers that are slow to start.
PACKAGES = ("tests/dialects/rest/", "tests/dialects/payload_site/", "tests/tools/discovery/")
_LONGEST = ("test_a_user_with_a_thousand_memberships", "test_11_impossible_values")


def pytest_addoption(parser):
    parser.addoption("--full-matrix", action="store_true", help="every install, with all generated examples")


@pytest.hookimpl(tryfirst=True)  # before pytest-xdist reads the groups
def pytest_collection_modifyitems(config, items):
    if not config.getoption("full_matrix"):
        config.hook.pytest_deselected(items=[item for item in items if _only_in_full_matrix(item)])
        items[:] = [item for item in items if not _only_in_full_matrix(item)]
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            item.add_marker(pytest.mark.xdist_group(_group(item)))


@pytest.hookimpl(wrapper=True, tryfirst=True)  # before the test's time limit starts
def pytest_runtest_protocol(item):
    if _needs_strapi(item):
        _install_strapi(install.release if (install := _install(item)) else strapi.PINNED)
    return (yield)


@cache
def _install_strapi(release):
    """It takes longer than a test may. If it fails, the test's fixture tries again and reports why."""
    with suppress(RuntimeError):
        strapi.install(release)


def _parameters(item):
    return item.callspec.params if hasattr(item, "callspec") else {}


def _install(item):
    return _parameters(item).get("seeded") if item.get_closest_marker("conformance") else None


def _needs_strapi(item):
    return "strapi" in item.nodeid and item.get_closest_marker("slow")


def _only_in_full_matrix(item):
    """Besides the heaviest installs, two of every three generated examples on the extra ones."""
    if (install := _install(item)) is None:
        return False
    given = _parameters(item)
    is_rare = given.get("fault", Fault.FILTER) not in (Fault.FILTER, Fault.LIMIT) or given.get("seed", 0) != 0
    if install.is_variant and (is_rare or any(name in item.nodeid for name in _LONGEST)):
        return True
    return install.run is Run.MATRIX or (install.run is Run.CI and _parameters(item).get("seed", 0) % 3 != 0)


def _group(item):
    """One worker runs a whole group, so that the group's servers start once."""
    if _needs_strapi(item):
        return "strapi"  # The other workers then do not wait for its install.
    if install := _install(item):
        return install.id
    file = item.nodeid.partition("::")[0]
    return next((package for package in PACKAGES if file.startswith(package)), file)
