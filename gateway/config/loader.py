"""The steps from a routes file to its settings. A new section is a key of RoutesFile and a line here."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from gateway.config.collections import (
    compile_collections,
    compile_own_document,
    with_inverses,
    with_shared_rows,
)
from gateway.config.declared import check_declared
from gateway.config.edge import (
    compile_caller_headers,
    compile_rate_limits,
    compile_stripped_headers,
    compile_tls,
)
from gateway.config.environment import expand
from gateway.config.forms import check_cycles
from gateway.config.membership_sources import compile_membership_sources
from gateway.config.models import CollectionSection, RoutesFile, UpstreamSection
from gateway.config.problems import Report, did_you_mean
from gateway.config.providers import compile_providers
from gateway.config.role_sources import compile_role_settings
from gateway.config.roles import compile_roles
from gateway.config.routes import compile_routes, routes_by_role
from gateway.config.shapes import validate
from gateway.config.source import read_source
from gateway.config.warnings import find_warnings
from gateway.dialects import dialect_class, dialect_names
from gateway.dialects.base import Dialect, Setup
from gateway.limits import Limits
from gateway.policy.model.rules import Policy
from gateway.settings import Settings, TenantSelection, UpstreamSettings

VERSION = 1


def load_settings(path: Path, env: Mapping[str, str] | None = None, content: bytes | None = None) -> Settings:
    """Raises one ConfigError with every problem.

    `env` defaults to the process's environment, and `content` to what the file holds now.
    """
    report = Report(str(path))
    data = read_source(path, report, content)
    if not isinstance(data, dict):
        report.add((), "expected a mapping with the keys upstream, collections and roles")
        raise report.error()
    data = {key: value for key, value in data.items() if key != "$schema" and not key.startswith("x-")}
    data = expand(data, os.environ if env is None else env, report)
    return compile_file(validate_file(data, report), report)


def validate_file(data: Mapping[str, Any], report: Report) -> RoutesFile:
    if str(data.get("version", 1)) != str(VERSION):
        report.add(("version",), f"this gateway reads only `version: {VERSION}`")
        raise report.error()
    upstream, known = data.get("upstream"), dialect_names()
    dialect = upstream.get("dialect") if isinstance(upstream, dict) else None
    if isinstance(dialect, str) and dialect not in known:
        hint = did_you_mean(dialect, known) or f"; expected one of: {', '.join(known)}"
        report.add(("upstream", "dialect"), f"unknown dialect {dialect!r}{hint}")
        raise report.error()
    kind = dialect_class(dialect) if dialect in known else Dialect
    options = {UpstreamSection: kind.upstream_options, CollectionSection: kind.collection_options}
    file = validate(RoutesFile, {**data, "version": VERSION}, report, options)
    lost_a_section = not data.keys() - {"version"} <= file.model_fields_set
    if lost_a_section and not (file.collections and file.roles):
        raise report.error()  # Every reference to what was lost would be named too.
    return file


def compile_file(file: RoutesFile, report: Report) -> Settings:
    kind = dialect_class(file.upstream.dialect)
    options = file.upstream.options
    limits = Limits(**dict(file.limits))
    upstream = UpstreamSettings(
        _upstream_url(file.upstream.url, report),
        file.upstream.headers,
        frozenset(file.upstream.params),
        file.upstream.unknown_params == "reject",
        caller_headers=compile_caller_headers(file.upstream, report),
        strip_headers=compile_stripped_headers(file.upstream, report),
        tls=compile_tls(file.upstream, report),
    )
    providers, schema = compile_providers(file, compile_collections(file, kind, report), report)
    own_options = {name: written.options for name, written in file.collections.items()}

    def make_dialect() -> Dialect:
        try:
            privileged = bool(upstream.headers)
            return kind(
                Setup(schema, options, own_options, limits, upstream.url, privileged, upstream.params)
            )
        except ValueError as error:
            report.add(("upstream",), str(error))
            raise report.error() from None

    # The dialect has a say in joins and `shared` filters, which are part of the schema that it is made from.
    memberships, schema = compile_membership_sources(file, providers, make_dialect(), report)
    schema = with_inverses(file, schema, make_dialect(), report)
    schema = with_shared_rows(file, schema, make_dialect(), report)
    dialect = make_dialect()
    routes = compile_routes(file, dialect, report)
    settings = Settings(
        listen=file.listen,
        upstream=upstream,
        dialect=dialect,
        policy=Policy(
            schema,
            compile_roles(file.roles, schema, dialect, report),
            compile_own_document(file, schema, dialect, report),
            routes_by_role(routes, schema),
        ),
        providers=providers,
        routes=routes,
        tenant_selection=TenantSelection(**dict(file.tenancy.select)),
        origins=frozenset(file.origins),
        limits=limits,
        enforces_nothing=file.mode == "shadow" and all(collection.shadow for collection in schema.values()),
        decision_log=file.decision_log or None,
        roles=compile_role_settings(file, providers, memberships, dialect, report),
        admin_listen=file.admin.listen if file.admin else None,
        trusted_proxies=tuple(network for entry in file.trusted_proxies for network in entry),
        mount=file.mount,
        drain=file.drain,
        rate_limits=compile_rate_limits(file, report),
    )
    check_cycles(settings.policy, report)
    check_declared(file, settings.policy, dialect, report)
    report.raise_problems()
    return replace(settings, warnings=find_warnings(file, settings, report))


def _upstream_url(text: str, report: Report) -> str:
    try:
        url = urlsplit(text)
        usable = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or any(mark in text for mark in "?# "):
        report.add(("upstream", "url"), "expected a URL such as http://127.0.0.1:3000, with no query")
        return "http://invalid"
    if "@" in url.netloc:
        report.add(("upstream", "url"), "credentials belong in `upstream.headers`, not in the URL")
    return url.geturl().rstrip("/")
