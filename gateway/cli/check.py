import asyncio
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click

from gateway.cli._shared import (
    Unusable,
    config_option,
    exit_on_problems,
    header_lines,
    header_option,
    openapi_option,
    read_openapi,
)
from gateway.config import ConfigError, load_settings
from gateway.errors import Refusal
from gateway.http.client.tls import TlsError, tls_context
from gateway.settings import Settings
from gateway.tools.layout import count
from gateway.tools.loading import load_policy


class _Result(NamedTuple):
    summary: str
    errors: int
    warnings: int


@click.command("check")
@config_option
@click.option(
    "--upstream", is_flag=True, help="Also hold the file against the live API, with GET requests only."
)
@header_option
@openapi_option
@click.option("--isolation", is_flag=True, help="Also list every way from one tenant into another.")
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
def command(
    config: Path,
    upstream: bool,
    headers: tuple[str, ...],
    openapi: Path | None,
    isolation: bool,
    strict: bool,
) -> None:
    """Validate a routes file. Only --upstream contacts the CMS."""
    if not upstream and (headers or openapi):
        raise click.UsageError("--header and --openapi need --upstream.")
    with exit_on_problems(1):
        # The proof of isolation needs no secrets, so that a pull request's checks can run it.
        settings = load_policy(config).settings if isolation and not upstream else load_settings(config)
    if upstream or not isolation:
        _check_certificates(config, settings)
    for warning in settings.warnings:
        click.echo(warning)
    results, warnings = [], len(settings.warnings)
    if upstream:
        results.append(_check_upstream(config, headers, openapi, warnings))
    if isolation:
        results.append(_check_isolation(config, upstream, warnings))
    results = results or [_contents(settings)]
    failed = any(result.errors or (strict and result.warnings) for result in results)
    summary = "; ".join(result.summary for result in results)
    click.echo(f"{click.format_filename(config)}: {'failed' if failed else 'ok'} ({summary})")
    if failed:
        raise click.exceptions.Exit(1)


def _check_certificates(config: Path, settings: Settings) -> None:
    try:
        tls_context(settings.upstream.tls)
    except TlsError as error:
        click.echo(f"{click.format_filename(config)}: {error}", err=True)
        raise click.exceptions.Exit(1) from None


def _contents(settings: Settings) -> _Result:
    counts = {
        "collection": len(settings.policy.collections),
        "role": len(settings.policy.roles),
        "route": len(settings.routes),
        "provider": len(settings.providers),
    }
    if settings.warnings:
        counts["warning"] = len(settings.warnings)
    return _Result(
        ", ".join(count(number, noun) for noun, number in counts.items()), 0, len(settings.warnings)
    )


def _check_upstream(
    config: Path, headers: tuple[str, ...], openapi: Path | None, file_warnings: int
) -> _Result:
    # Slow to import, and `--help` loads every command.
    from gateway.dialects.discovery import DiscoveryError
    from gateway.tools.probe.findings import Level
    from gateway.tools.probe.reader import parse_headers
    from gateway.tools.probe.run import check_upstream

    try:
        credential = parse_headers(header_lines(headers))
        findings = asyncio.run(check_upstream(load_policy(config), credential, read_openapi(openapi)))
    except (DiscoveryError, ConfigError) as error:
        raise Unusable(str(error)) from None
    for level in Level:
        for problem in findings.of(level):
            click.echo(replace(problem, cause=f"{level}: {problem.cause}"))
    errors, warnings, unverified = (len(findings.of(level)) for level in Level)
    warnings += file_warnings
    summary = f"{count(errors, 'error')}, {count(warnings, 'warning')}, {unverified} not verified"
    click.echo(f"Checked against {findings.basis}.")
    return _Result(summary, errors, warnings)


def _check_isolation(config: Path, ask_cms: bool, file_warnings: int) -> _Result:
    # Slow to import, and `--help` loads every command.
    from gateway.dialects.discovery import DiscoveryError
    from gateway.roles.records import StoreError
    from gateway.tools.isolation.proof import proof_text, prove
    from gateway.tools.isolation.stored import read_stored

    file = load_policy(config)
    if not any(collection.tenant for collection in file.settings.policy.collections.values()):
        return _Result("no collection has `tenant`, so nothing is isolated", 1, file_warnings)
    try:
        proof = prove(file, asyncio.run(read_stored(file, ask_cms)))
    except (DiscoveryError, Refusal, StoreError) as error:
        raise Unusable(str(error)) from None
    if text := proof_text(proof):
        click.echo(text)
    accepted = len(proof.ways) - len(proof.open)
    summary = f"ways across: {len(proof.open)} open, {accepted} accepted"
    return _Result(summary, len(proof.open), file_warnings + len(proof.stale))
