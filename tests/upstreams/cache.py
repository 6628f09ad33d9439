"""Where large installs are kept between runs."""

from pathlib import Path

CACHE = (Path(__file__).parents[2] / ".cache").resolve()
