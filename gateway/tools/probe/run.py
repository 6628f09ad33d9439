"""The steps of the live check."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gateway.config.declared import mentions_in, unwritable_required
from gateway.config.loader import compile_file, validate_file
from gateway.config.models import RoutesFile
from gateway.config.problems import Report, WrittenFilter
from gateway.dialects.discovery import DiscoveryError, Survey, Wishes, discoveries
from gateway.policy.model.rules import Action, Policy
from gateway.policy.model.schema import FieldInfo, Schema
from gateway.tools.loading import PolicyFile
from gateway.tools.probe.collections import check_collection
from gateway.tools.probe.fields import FieldCheck
from gateway.tools.probe.filters import FilterCheck
from gateway.tools.probe.findings import Findings, Level
from gateway.tools.probe.memberships import check_memberships
from gateway.tools.probe.reader import reading


async def check_upstream(loaded: PolicyFile, headers: Mapping[str, str], openapi: Any = None) -> Findings:
    """Raises DiscoveryError where the API cannot be read at all."""
    report = Report(loaded.report.file, loaded.report.lines)
    file = validate_file(loaded.values, report)
    settings, dialect = compile_file(file, report), file.upstream.dialect
    schema, findings = settings.policy.collections, Findings(loaded.report)
    if dialect not in discoveries():
        raise DiscoveryError(f"The dialect {dialect} cannot read an API's schema.")
    upstream = settings.upstream
    async with reading(upstream.url, (), headers or upstream.fixed_headers, upstream.tls) as reader:
        discovery = discoveries()[dialect](reader, Wishes(openapi=openapi), settings.dialect.setup)
        if not await discovery.recognise():
            raise DiscoveryError(
                f"The API does not answer as the dialect {dialect} should; check `upstream`."
            )
        survey = await discovery.survey()
        findings.basis = survey.source
        for door in await discovery.doors():
            cause = f"{door}, round the gateway; let nobody reach the upstream but through it"
            findings.add(Level.WARNING, ("upstream", "url"), cause)
        for name, collection in schema.items():
            check_collection(collection, survey, schema, findings)
            for fault in await discovery.faults(collection) if name in survey.collections else ():
                level = Level.ERROR if fault.certain else Level.UNVERIFIED
                findings.add(level, ("collections", name, *fault.at), fault.cause)

        live = _with_live_fields(schema, survey)
        fields = FieldCheck(schema, live, survey, discovery, settings.dialect.layout.locales, findings)
        for name, section in file.collections.items():
            await fields.check_declared(name, section.fields)
        for mention in mentions_in(file, settings.dialect, report):
            await fields.check(mention)
        _check_required(replace(settings.policy, collections=live), schema, survey, findings)

        filters = FilterCheck(settings.dialect, schema, reader, findings)
        for written in _sent_upstream(file, report):
            found = survey.collections.get(written.collection)
            if found and not found.unreadable and not findings.has_error_under(written.at):
                await filters.check(written)
    await check_memberships(loaded, settings, findings)
    return findings


def _sent_upstream(file: RoutesFile, report: Report) -> Iterator[WrittenFilter]:
    for name, section in file.collections.items():
        if section.tenant:
            yield WrittenFilter(("collections", name, "tenant"), name, {section.tenant: "$CURRENT_TENANT"})
    yield from (each for each in report.filters if each.at[-1] != "check" and each.at[-2] != "when")


def _with_live_fields(schema: Schema, survey: Survey) -> Schema:
    live = {}
    for name, collection in schema.items():
        found = survey.collections[name].fields if name in survey.collections else {}
        fields = {path: FieldInfo(field.kind, field.required, field.many) for path, field in found.items()}
        live[name] = replace(collection, fields=fields)
    return live


def _check_required(live: Policy, schema: Schema, survey: Survey, findings: Findings) -> None:
    for at, cause in unwritable_required(live):
        findings.add(Level.ERROR, at, cause)
    for name, found in survey.collections.items():
        is_created = any(Action.CREATE in role.permissions.get(name, {}) for role in live.roles.values())
        if is_created and not found.complete and not any(f.required for f in schema[name].fields.values()):
            cause = f"which fields {name} requires: the API does not say; mark them under `fields`"
            findings.add(Level.UNVERIFIED, ("collections", name), cause)
