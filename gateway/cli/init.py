import asyncio
from pathlib import Path

import click

from gateway.cli._shared import Unusable, header_lines, header_option, openapi_option, read_openapi
from gateway.config import ConfigError, load_settings
from gateway.dialects import dialect_names

_STDOUT = Path("-")


@click.command("init")
@click.option("--url", required=True, metavar="URL", help="The CMS's address, or that of its API.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    default="routes.yaml",
    show_default=True,
    metavar="FILE",
    help="Where to write; - is standard output.",
)
@click.option("--force", is_flag=True, help="Overwrite the file.")
@header_option
@click.option("--dialect", type=click.Choice(dialect_names()), help="Default: the one that is recognised.")
@click.option(
    "--collection", "collections", multiple=True, metavar="NAME", help="One that the API does not list."
)
@openapi_option
def command(
    url: str,
    output: Path,
    force: bool,
    headers: tuple[str, ...],
    dialect: str | None,
    collections: tuple[str, ...],
    openapi: Path | None,
) -> None:
    """Write a routes file for a live API, with GET requests only."""
    # Slow to import, and `--help` loads every command.
    from gateway.dialects.discovery import DiscoveryError, Wishes
    from gateway.tools.init.routes_file import routes_file
    from gateway.tools.init.run import discover
    from gateway.tools.probe.findings import printable
    from gateway.tools.probe.reader import parse_headers

    name = click.format_filename(output)
    if output != _STDOUT and output.exists() and not force:
        raise Unusable(f"{name} exists. Give --force to overwrite it, or another name with -o.")
    try:
        wishes = Wishes(collections, read_openapi(openapi))
        found = asyncio.run(discover(url, parse_headers(header_lines(headers)), wishes, dialect))
    except (DiscoveryError, ConfigError) as error:
        raise Unusable(str(error)) from None
    text, survey = routes_file(found), found.survey
    _write(output, str(text), force)

    said = [
        f"Recognised {found.dialect}, and read {survey.source} ({found.requests} GET requests).",
        *survey.notes,
        f"Wrote {name}: {len(survey.collections)} collections, no roles, {text.guesses} marked guesses.",
        *(f"Set {variable} to {meaning}." for variable, meaning in survey.variables.items()),
    ]
    click.echo("\n".join(map(printable, said)), err=True)
    try:
        load_settings(output, dict.fromkeys(survey.variables, "unset"), str(text).encode())
    except ConfigError as error:
        click.echo(f"These lines need your hand:\n{error}", err=True)
        raise click.exceptions.Exit(1) from None


def _write(output: Path, text: str, force: bool) -> None:
    if output == _STDOUT:
        click.echo(text, nl=False)
        return
    try:
        with output.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise Unusable(f"Cannot write {click.format_filename(output)}: {error.strerror}.") from None
