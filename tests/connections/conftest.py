import subprocess

import pytest

from tests.roles.conftest import open_service, postgres, postgres_server, redis, stack
from tests.runtime.conftest import serve
from tests.upstreams.process import HOST

__all__ = ["open_service", "postgres", "postgres_server", "redis", "serve", "stack"]


@pytest.fixture
def certificate(tmp_path):
    """A self-signed certificate for loopback, and its key."""
    files = tmp_path / "server.crt", tmp_path / "server.key"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    names = ["-subj", "/CN=test", "-addext", f"subjectAltName=IP:{HOST}"]
    subprocess.run([*command, *names, "-out", files[0], "-keyout", files[1]], check=True, capture_output=True)
    return files
