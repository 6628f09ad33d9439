"""Mistakes in the keys about proxies, headers, TLS and rates."""

import json
from pathlib import Path

import pytest

from gateway.config import ConfigError, load_settings
from tests.roles.support import merged, parse
from tests.support import notes
from tests.support.gateways import ROOT, write_routes

WORKSPACES = ROOT / "config" / "workspaces.yaml"


def load(directory, *pieces):
    return load_settings(write_routes(notes.routes(*pieces), directory), {"CMS_URL": "http://127.0.0.1:1"})


@pytest.mark.parametrize(
    ("piece", "cause"),
    [
        ("trusted_proxies: [proxy.example]", "expected an address, a range"),
        ("trusted_proxies: [10.0.0.1/8]", "expected an address, a range"),
        ("mount: cms", "expected a path such as /cms"),
        ("mount: /a/../b", "expected a path such as /cms"),
        ("mount: /_gateway", "the gateway's own"),
        ("drain: soon", "expected a duration"),
        ("rate_limits: { user: 100 }", "expected a rate"),
        ("rate_limits: { user: 0/m }", "expected a rate"),
        ("rate_limits: { roles: { editr: { user: 1/m } } }", "did you mean 'editor'"),
        ("rate_limits: { roles: { visitor: { user: 1/m } } }", "rate_limits.guest"),
        ("upstream: { headers: { X-User: $CURRENT_USR } }", "did you mean '$CURRENT_USER'"),
        ("upstream: { headers: { X-User: user $CURRENT_USER } }", "whole value"),
        ("upstream: { headers: { Content-Length: $CLAIM.size } }", "writes Content-Length itself"),
        ("upstream: { strip_headers: ['*'] }", "expected a header's name"),
        ("upstream: { strip_headers: [Cookie] }", "writes Cookie itself"),
        ("upstream: { tls: { cert: a.pem } }", "needs an https URL"),
        ("upstream: { url: 'https://cms', tls: { key: a.pem } }", "needs its certificate"),
    ],
)
def test_a_mistake_is_named(tmp_path, piece, cause):
    with pytest.raises(ConfigError) as raised:
        load(tmp_path, piece)

    assert cause in str(raised.value)


def test_a_role_source_gets_only_the_fixed_headers():
    headers = {"Authorization": "key", "X-User": "$CURRENT_USER"}
    routes = merged(parse(WORKSPACES.read_text()), {"upstream": {"headers": headers}})
    for source in routes["role_sources"]:
        del source["memberships"]["headers"]

    settings = load_settings(Path("routes.json"), {}, json.dumps(routes).encode())

    assert [each.table.headers for each in settings.roles.memberships] == [{"Authorization": "key"}] * 2


def test_a_new_drain_time_needs_a_restart(tmp_path):
    assert load(tmp_path, "drain: 5s", "mount: /cms").needs_restart_from(load(tmp_path)) == ["drain"]
