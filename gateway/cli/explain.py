from pathlib import Path
from typing import Any

import click

from gateway import jsonio
from gateway.cli._shared import config_option, exit_on_problems, json_option


@click.command("explain")
@config_option
@click.argument("method")
@click.argument("url")
@click.option("--role", "roles", multiple=True, metavar="NAME", help="A role that the caller holds.")
@click.option("--tenant", "tenants", multiple=True, metavar="ID", help="A tenant in which --role is held.")
@click.option(
    "--member", "members", multiple=True, metavar="TENANT=ROLE,...", help="Roles in one tenant only."
)
@click.option("--user", metavar="ID", help="The caller's id.")
@click.option("--user-collection", metavar="NAME", help="Where the caller's own document lives.")
@click.option("--claim", "claims", multiple=True, metavar="PATH=VALUE", help="For $CLAIM: JSON, or text.")
@click.option("--token", metavar="TOKEN", help="A real token, in place of the options above.")
@click.option("-H", "--header", "headers", multiple=True, metavar="'NAME: VALUE'", help="A request header.")
@click.option("--body", metavar="JSON|@FILE", help="The request's body.")
@click.option("--row", metavar="JSON|@FILE", help="The stored row that the request is about.")
@click.option("--rows", type=click.Path(path_type=Path), metavar="FILE", help="Stored rows, by collection.")
@json_option
def command(config: Path, as_json: bool, **options: Any) -> None:
    """Say what the gateway would do with a request, and why, without the CMS.

    With no option that describes a caller, the request has no credential. --role, --tenant, --member,
    --claim and --header can be repeated.

    \b
    gateway explain -c routes.yaml --role editor --tenant 1 --user 7 GET /api/posts
    """
    from gateway.tools.explanation_text import explanation_text  # Slow to import; `--help` loads this module.
    from gateway.tools.question import Question

    with exit_on_problems():
        told = Question(**options).answer(config)
    click.echo(jsonio.dumps(told) if as_json else explanation_text(told))
