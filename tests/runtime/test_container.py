"""What the image relies on. No image is built here."""

import json
import os
import re
import subprocess
import sys

import pytest

from gateway.cli.serve import cores
from tests.support.gateways import ROOT
from tests.upstreams.process import HOST, free_port


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({}, 64),
    ],
)
def test_workers_keep_within_a_cpu_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    assert cores(tmp_path) == expected


def test_the_health_check_follows_its_port(serve):
    _, *arguments = json.loads(re.search(r'CMD (\["python".*)', (ROOT / "Dockerfile").read_text())[1])

    def is_healthy(port):
        done = subprocess.run(
            [sys.executable, *arguments], env={"HEALTH_PORT": str(port)}, capture_output=True
        )
        return done.returncode == 0

    assert is_healthy(serve(f"http://{HOST}:{free_port()}").server.port)
    assert not is_healthy(free_port())
