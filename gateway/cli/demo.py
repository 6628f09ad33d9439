import click

_PORT = click.IntRange(0, 65535)


@click.command("demo")
@click.option(
    "--port", type=_PORT, default=8080, show_default=True, help="The gateway's port, if it is free."
)
@click.option(
    "--pocketbase-port", type=_PORT, default=8090, show_default=True, help="PocketBase's port, if it is free."
)
@click.option(
    "--editor-port", type=_PORT, default=8081, show_default=True, help="The editor's port, if it is free."
)
@click.option(
    "--bare", is_flag=True, help="Run PocketBase alone, to put a gateway of your own in front of it."
)
def command(port: int, pocketbase_port: int, editor_port: int, bare: bool) -> None:
    """Run a PocketBase with sample data, the gateway in front of it, and the role editor."""
    # Slow to import, and `--help` loads every command.
    from gateway.demo.pocketbase import DemoError
    from gateway.demo.run import run_demo
    from gateway.runtime.sockets import StartError

    try:
        run_demo(port, pocketbase_port, editor_port, bare)
    except (DemoError, StartError) as error:
        raise click.ClickException(str(error)) from None
