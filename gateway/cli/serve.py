import math
import os
from contextlib import suppress
from pathlib import Path

import click

from gateway.cli._shared import config_option, exit_on_problems
from gateway.config.scalars import parse_address
from gateway.settings import Address


@click.command("serve")
@config_option
@click.option("--listen", type=parse_address, metavar="HOST:PORT", help="Overrides `listen` in the file.")
@click.option(
    "--workers",
    type=click.IntRange(min=0),
    default=1,
    metavar="N",
    help="Processes to run; 0 is one per core, within a CPU quota.",
)
def command(config: Path, listen: Address | None, workers: int) -> None:
    """Run the gateway."""
    # Slow to import, and `--help` loads every command.
    from gateway.runtime.serve import serve
    from gateway.runtime.sockets import StartError

    try:
        with exit_on_problems(1):
            serve(config, listen, workers or cores())
    except StartError as error:
        raise click.ClickException(str(error)) from None


def cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """A container sees all of the host's cores, whatever its quota."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # No such file, or `max`.
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in files).split())
            if quota > 0:
                return min(seen, math.ceil(quota / period))
    return seen
