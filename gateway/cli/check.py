import asyncio
from dataclasses import replace
from pathlib import Path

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
from gateway.tools.layout import count


@click.command("check")
@config_option
@click.option(
    "--upstream", is_flag=True, help="Also hold the file against the live API, with GET requests only."
)
@header_option
@openapi_option
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
def command(
    config: Path, upstream: bool, headers: tuple[str, ...], openapi: Path | None, strict: bool
) -> None:
    """Validate a routes file. Only --upstream contacts the CMS."""
    if not upstream and (headers or openapi):
        raise click.UsageError("--header and --openapi need --upstream.")
    with exit_on_problems(1):
        settings = load_settings(config)
    for warning in settings.warnings:
        click.echo(warning)
    warnings = len(settings.warnings)
    if upstream:
        _check_upstream(config, headers, openapi, strict, warnings)
        return
    counts = {
        "collection": len(settings.policy.collections),
        "role": len(settings.policy.roles),
        "route": len(settings.routes),
        "provider": len(settings.providers),
    }
    if warnings:
        counts["warning"] = warnings
    summary = ", ".join(count(number, noun) for noun, number in counts.items())
    _conclude(config, summary, failed=strict and bool(warnings))


def _check_upstream(
    config: Path, headers: tuple[str, ...], openapi: Path | None, strict: bool, file_warnings: int
) -> None:
    # Slow to import, and `--help` loads every command.
    from gateway.dialects.discovery import DiscoveryError
    from gateway.tools.loading import load_policy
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
    _conclude(config, summary, failed=bool(errors or (strict and warnings)))


def _conclude(config: Path, summary: str, failed: bool) -> None:
    click.echo(f"{click.format_filename(config)}: {'failed' if failed else 'ok'} ({summary})")
    if failed:
        raise click.exceptions.Exit(1)
