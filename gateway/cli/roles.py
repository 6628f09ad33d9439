import asyncio
import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import IO, TypeVar

import click

from gateway import jsonio
from gateway.cli._shared import config_option, exit_on_problems
from gateway.config import load_settings
from gateway.config.problems import Report
from gateway.errors import Refusal
from gateway.roles.backend import open_backend
from gateway.roles.records import StoreError
from gateway.roles.store.service import RoleService
from gateway.roles.store.transfer import export_store, import_store

T = TypeVar("T")


@click.group("roles")
def command() -> None:
    """Export or import the role store."""


@command.command("export")
@config_option
@click.argument("file", type=click.File("w", encoding="utf-8", atomic=True), default="-")
def export(config: Path, file: IO[str]) -> None:
    """Write every stored role and member to FILE, or to standard output, as JSON."""
    document = _with_service(config, export_store)
    try:
        text = json.dumps(document, indent=2)
    except TypeError:  # A number that a float cannot hold.
        text = jsonio.dumps(document).decode()
    file.write(text + "\n")


@command.command("import")
@config_option
@click.option("--replace", is_flag=True, help="Also remove the roles and members that FILE does not list.")
@click.argument("file", type=click.File("rb"), default="-")
def import_(config: Path, file: IO[bytes], replace: bool) -> None:
    """Store the roles and members in FILE, or on standard input: all of them or none."""
    name = getattr(file, "name", "<stdin>")
    try:
        raw = file.read()  # Windows PowerShell redirects an export to UTF-16.
        data = jsonio.loads(raw.decode(json.detect_encoding(raw)).encode())
    except UnicodeError:
        raise click.ClickException(f"{name} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    except ValueError as error:
        raise click.ClickException(f"{name} is not JSON: {error}") from None
    roles, members = _with_service(config, lambda service: import_store(service, data, replace, Report(name)))
    click.echo(f"roles imported: {roles}, members imported: {members}")


def _with_service(config: Path, work: Callable[[RoleService], Awaitable[T]]) -> T:
    with exit_on_problems(1):
        settings = load_settings(config)
    if settings.roles.store is None:
        raise click.ClickException(f"{config} has no `store` under `role_sources`")

    async def run() -> T:
        async with open_backend(settings.roles) as backend:
            return await work(RoleService(settings, backend.store, backend.invalidations))

    try:
        with exit_on_problems(1):
            return asyncio.run(run())
    except (Refusal, StoreError) as error:
        raise click.ClickException(str(error)) from None
