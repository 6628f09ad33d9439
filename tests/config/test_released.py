"""released/ holds the routes files and policy tests of commit 38cd097. They are never edited."""

from pathlib import Path

import pytest

from gateway.config import load_settings
from tests.tools.support import run

RELEASED = Path(__file__).with_name("released")
NAMES = ["django-rest", "json-server", "payload", "pocketbase", "strapi"]
ENV = dict.fromkeys(["JWT_SECRET", "PAYLOAD_SECRET", "STRAPI_TOKEN"], "s" * 40)


@pytest.mark.parametrize("name", NAMES)
def test_a_released_file_loads_and_its_policy_tests_pass(name):
    assert load_settings(RELEASED / f"{name}.yaml", ENV).policy.collections

    result = run("test", RELEASED / f"{name}.tests.yaml")

    assert result.exit_code == 0, result.output
    assert result.stdout.count("ok    ") >= 5
