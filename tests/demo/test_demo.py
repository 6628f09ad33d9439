"""`gateway demo`, as a process of its own."""

import os
import re
import signal
import socket
import time
from importlib import metadata
from pathlib import Path

import pytest
from click.testing import CliRunner

from gateway.cli import main
from tests.admin.browser import Editor, chromium
from tests.demo.support import demo, run
from tests.upstreams.process import HOST


def test_it_shows_three_callers_and_its_curl_lines_do_what_they_say(tmp_path):
    with demo(tmp_path) as (_, output):
        table = [line.split("│")[1:-1] for line in output.splitlines() if line.startswith("│")]
        guest, editor, admin = (" ".join(" ".join(column).split()) for column in zip(*table, strict=True))
        assert "totalItems: 2 title Anvils are back · · · (row hidden) title Hello, Globex" in guest
        assert (
            "notes Ask legal · title Rocket skates status draft · · title Hello, Globex · · · (row hidden)"
            in editor
        )
        assert "totalItems: 4" in admin and "notes Tell nobody budget 950000" in admin
        assert len({len(line) for line in output.splitlines() if line[:1] in tuple("┌│├└")}) == 1

        assert '\nguest  {"title": "Anvils on sale"}\n' in output
        assert '\nAlice  {"notes": "Ask legal", "status": "published", "title": "Anvils on sale"}\n' in output

        commands = re.findall(r"(?m)^curl .*", output)
        public, carols, foreign, guess, write, me, reviewed = map(run, commands)
        assert "Anvils" in public and "draft" not in public
        assert "Tell nobody" in carols and "carol@example.com" in carols and "Rocket" not in carols
        assert '"status":404' in foreign and '"status":403' in guess
        assert "X-Gateway-Stripped: budget" in write and "Anvils!" in write
        assert "editor" in me
        assert "Brakes fail" in reviewed and "budget" not in reviewed

        routes = Path(re.search(r"Rules +(\S+)", output)[1])
        routes.write_text(routes.read_text().replace("fields: [title] }", "fields: [title, notes] }"))
        while "Ask legal" not in run(commands[0]):
            time.sleep(0.1)


async def test_the_printed_sign_in_edits_the_role_that_the_last_curl_line_shows(tmp_path):
    with demo(tmp_path) as (_, output):
        url, ask = re.search(r"Editor +(\S+)", output)[1], re.findall(r"(?m)^curl .*", output)[-1]
        user, password = re.search(r"Sign in +(\w+)@.* (\S+)", output).groups()
        async with chromium() as browser:
            editor = Editor(await browser.new_page(), url)
            await editor.sign_in(user, password)
            await editor.follow("Reviewer")
            await editor.click("posts")
            await editor.toggle("Read posts.notes")
            await editor.save()
        assert editor.faults == []
        reviewed = run(ask)
        assert "Rocket skates" in reviewed and "Brakes fail" not in reviewed


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)], ids=["Ctrl-C", "terminated"]
)
def test_a_signal_stops_everything_and_leaves_nothing(tmp_path, send, number):
    with demo(tmp_path) as (process, _):
        assert list(tmp_path.iterdir())
        send(process.pid, number)
        assert (process.stdout.read(), process.wait()) == ("", 0)
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
        assert list(tmp_path.iterdir()) == []


def test_it_moves_off_a_port_that_is_taken(tmp_path):
    with socket.create_server((HOST, 0)) as taken, demo(tmp_path, taken.getsockname()[1]) as (_, output):
        ports = set(map(int, re.findall(rf"{HOST}:(\d+)", output)))
        assert len(ports) == 3 and taken.getsockname()[1] not in ports


def test_without_its_extra_it_says_what_to_install(monkeypatch):
    def missing(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "files", missing)
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 1 and "rbac-gateway[demo]" in result.output
