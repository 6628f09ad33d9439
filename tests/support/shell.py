"""Types the `console` blocks of a page into one shell."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager, suppress

from tests.support.gateways import COMMAND

STEP = re.compile(r"^\$ (.*?<<'EOF'\n(?s:.*?)\nEOF|(?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
END = "end-of-step"


def steps(text):
    blocks = re.findall(r"```console\n(.*?)```", text, re.DOTALL)
    return [step for block in blocks for step in STEP.findall(block)]


def fits(shown, printed):
    """`...` stands for any text."""
    return re.fullmatch(".*".join(map(re.escape, shown.strip().split("..."))), printed.strip(), re.DOTALL)


@contextmanager
def shell(directory):
    env = {name: value for name, value in os.environ.items() if not re.match("GATEWAY_|CMS_URL", name)}
    env |= {"PATH": f"{COMMAND.parent}{os.pathsep}{env['PATH']}", "NO_PROXY": "127.0.0.1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        ["bash"], cwd=directory, env=env, text=True, start_new_session=True, **pipes
    ) as bash:

        def enter(command):
            bash.stdin.write(f"{command}\nprintf '\\n%s %s\\n' {END} $?\n")
            bash.stdin.flush()
            printed = ""
            while not (line := bash.stdout.readline()).startswith(END):
                assert line, "the shell has ended"
                printed += line
            return int(line.split()[1]), printed

        try:
            yield enter
        finally:
            with suppress(ProcessLookupError):
                os.killpg(bash.pid, signal.SIGKILL)
