from pathlib import Path

import click

from gateway import jsonio
from gateway.cli._shared import config_option, exit_on_problems, json_option
from gateway.config.problems import Report
from gateway.tools.loading import load_policy
from gateway.tools.matrix import matrix, matrix_rules_text, matrix_text


@click.command("matrix")
@config_option
@click.option("--role", "roles", multiple=True, metavar="NAME", help="Only this role. Repeatable.")
@click.option("--collection", "collections", multiple=True, metavar="NAME", help="Only this one. Repeatable.")
@click.option("--rules", is_flag=True, help="Spell out each rule, with its line.")
@json_option
def command(
    config: Path, roles: tuple[str, ...], collections: tuple[str, ...], rules: bool, as_json: bool
) -> None:
    """Print what each role may do to each collection."""
    with exit_on_problems():
        file = load_policy(config)
        policy, report = file.settings.policy, Report()
        for noun, names, known in (
            ("role", roles, policy.roles),
            ("collection", collections, policy.collections),
        ):
            for name in names:
                if name not in known:
                    report.unknown((), noun, name, known)
        report.raise_problems()
    found = matrix(file, roles or list(policy.roles), collections or list(policy.collections))
    as_text = matrix_rules_text if rules else matrix_text
    click.echo(jsonio.dumps(found) if as_json else as_text(found))
