"""The plugin of `make test-unit`: a test that starts another program fails."""

import sys

import pytest


def pytest_sessionstart():
    sys.addaudithook(_refuse_programs)


def _refuse_programs(event, arguments):
    """Every real server, and every install of one, begins as a subprocess."""
    if event == "subprocess.Popen":
        pytest.fail(
            f"A unit test may not start a program, and this one starts {arguments[0]}. "
            "Move it to a file that UNIT in the Makefile does not cover.",
            pytrace=False,
        )
