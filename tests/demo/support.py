"""Starts `gateway demo`, and types its commands."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress

from tests.support.gateways import COMMAND
from tests.upstreams.process import HOST


@contextmanager
def demo(directory, port=0, *options):
    """Yields the process, and what it printed, once it is ready."""
    process = subprocess.Popen(
        [
            COMMAND,
            "demo",
            "--port",
            str(port),
            "--pocketbase-port",
            str(port),
            "--editor-port",
            str(port),
            *options,
        ],
        env={**os.environ, "TMPDIR": str(directory)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            output = ""
            while "Ctrl-C" not in output:
                line = process.stdout.readline()
                assert line, output
                output += line
            yield process, output
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def run(command):
    environment = {**os.environ, "no_proxy": HOST}
    return subprocess.run(
        command, shell=True, env=environment, capture_output=True, text=True, check=True
    ).stdout
