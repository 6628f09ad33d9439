from pathlib import Path

import click

from gateway import jsonio
from gateway.cli._shared import FILE, exit_on_problems, json_option
from gateway.tools.diff import changes_text, compare, widens
from gateway.tools.loading import load_policy


@click.command("diff")
@click.argument("old", type=FILE)
@click.argument("new", type=FILE)
@click.option("--fail-on-widen", is_flag=True, help="Exit with 1 unless NEW is provably no wider than OLD.")
@json_option
def command(old: Path, new: Path, fail_on_widen: bool, as_json: bool) -> None:
    """Say who gains and loses what between two routes files."""
    with exit_on_problems():
        changes = compare(load_policy(old), load_policy(new))
    told = {"widens": widens(changes), "changes": [change._asdict() for change in changes]}
    click.echo(jsonio.dumps(told) if as_json else changes_text(changes))
    if fail_on_widen and widens(changes):
        raise click.exceptions.Exit(1)
