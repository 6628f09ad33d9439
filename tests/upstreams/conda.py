"""Installs a program that Debian lacks from conda-forge, the first time a test needs it."""

import shutil
import subprocess
from pathlib import Path

from tests.upstreams.cache import CACHE
from tests.upstreams.npm import locked


def conda_install(package: str, version: str) -> Path:
    """Gives the directory of the package's programs."""
    home = CACHE / "conda" / f"{package}-{version}"
    stamp = home / ".installed"
    with locked(home):
        if not stamp.exists():
            installer = shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda")
            if installer is None:
                raise RuntimeError(
                    f"{package} comes from conda-forge: put micromamba, mamba or conda on PATH."
                )
            shutil.rmtree(home / "env", ignore_errors=True)
            options = ["--yes", "--quiet", "--override-channels", "--channel", "conda-forge"]
            command = [installer, "create", *options, "--prefix", home / "env", f"{package}={version}"]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode != 0:
                raise RuntimeError(f"Installing {package} failed:\n{result.stdout}{result.stderr}")
            stamp.touch()
    return home / "env" / "bin"
