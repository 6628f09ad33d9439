"""Types the commands of docs/walkthrough.md into one shell, and compares what each prints."""

import re
import time

from tests.demo.support import demo
from tests.support.gateways import ROOT
from tests.support.shell import fits, shell, steps
from tests.upstreams.process import free_port

# They show what the gateway does a moment later, and change nothing, so they may be repeated.
CATCHING_UP = re.compile(r"^(gateway report|tail|grep) |/metrics")


def test_the_walkthrough(tmp_path, tmp_path_factory):
    text = (ROOT / "docs" / "walkthrough.md").read_text()
    for port in ("8080", "8081"):
        text = text.replace(f"127.0.0.1:{port}", f"127.0.0.1:{free_port()}")
    listed = steps(text)
    assert len(listed) == len(re.findall(r"(?m)^\$ ", text)) > 20
    with demo(tmp_path_factory.mktemp("demo"), 0, "--bare") as (_, exports), shell(tmp_path) as enter:
        assert enter(exports)[0] == 0
        for command, shown in listed:
            status, printed = enter(command)
            deadline = time.monotonic() + 60
            while CATCHING_UP.search(command) and not fits(shown, printed) and time.monotonic() < deadline:
                time.sleep(0.2)
                status, printed = enter(command)
            assert fits(shown, printed), f"$ {command}\n{printed}"
            assert status == (1 if "did you mean" in shown and command.startswith("gateway") else 0), command
    assert re.search("SUPERUSER=(.+)", exports)[1] not in (tmp_path / "routes.yaml").read_text()
