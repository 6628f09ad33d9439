import asyncio
from pathlib import Path

import click

from gateway import jsonio
from gateway.cli._shared import FILE, exit_on_problems, json_option


@click.command("test")
@click.argument("files", nargs=-1, required=True, type=FILE, metavar="FILE...")
@click.option(
    "-c", "--config", type=FILE, metavar="FILE", help="The routes file, in place of the tests' own."
)
@click.option("-q", "--quiet", is_flag=True, help="Print only failures and the total.")
@json_option
def command(files: tuple[Path, ...], config: Path | None, quiet: bool, as_json: bool) -> None:
    """Run policy tests, without the CMS.

    Exits with 1 if a test fails, and with 2 if a file cannot be used.
    """
    from gateway.tools.policy_tests import load_suite  # Slow to import, and `--help` loads every command.
    from gateway.tools.results import results_text, run_suite

    with exit_on_problems():
        suites = [load_suite(path, config) for path in files]
    results = [result for suite in suites for result in asyncio.run(run_suite(suite))]
    failed = sum(not result["passed"] for result in results)
    told = {"passed": len(results) - failed, "failed": failed, "tests": results}
    click.echo(jsonio.dumps(told) if as_json else results_text(results, quiet))
    if failed:
        raise click.exceptions.Exit(1)
