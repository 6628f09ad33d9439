"""The options and the handling of bad input that several commands share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from gateway.config import ConfigError
from gateway.config.problems import Report
from gateway.config.source import read_source

FILE = click.Path(path_type=Path, readable=False)  # Its reader says what is wrong with it.
HEADER_VARIABLE = "GATEWAY_UPSTREAM_HEADER"

config_option = click.option(
    "-c",
    "--config",
    type=FILE,
    metavar="FILE",
    envvar="GATEWAY_CONFIG",
    show_envvar=True,
    required=True,
    help="The routes file.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
header_option = click.option(
    "-H",
    "--header",
    "headers",
    multiple=True,
    metavar="'NAME: VALUE'",
    help=f"A credential for reading the API. Default: the lines of {HEADER_VARIABLE}.",
)
openapi_option = click.option(
    "--openapi",
    type=click.Path(path_type=Path, dir_okay=False, exists=True),
    metavar="FILE",
    help="A plain REST API's OpenAPI document, as JSON or YAML.",
)


class Unusable(click.ClickException):
    exit_code = 2


@contextmanager
def exit_on_problems(status: int = 2) -> Iterator[None]:
    """The offline commands exit with 2 on bad input, so that 1 always means a finding."""
    try:
        yield
    except ConfigError as error:
        click.echo(error, err=True)
        raise click.exceptions.Exit(status) from None


def header_lines(given: tuple[str, ...]) -> list[str]:
    return list(given) or os.environ.get(HEADER_VARIABLE, "").splitlines()


def read_openapi(path: Path | None) -> Any:
    """Raises ConfigError where it cannot be parsed. What only a routes file may not do is let pass."""
    return read_source(path, Report(str(path))) or {} if path else None
