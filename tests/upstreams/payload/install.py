"""Installs other releases of Payload than the one in package.json, each once."""

import json
import shutil
from pathlib import Path

from tests.upstreams.cache import CACHE
from tests.upstreams.npm import locked, npm_install

APP = Path(__file__).parent
_PACKAGE = json.loads((APP / "package.json").read_text())
PINNED = _PACKAGE["dependencies"]["payload"]
ADAPTERS = {"sqlite": "db-sqlite", "postgresql": "db-postgres", "mongodb": "db-mongodb"}


def install(release: str = PINNED, database: str = "sqlite") -> Path:
    """Gives the directory that holds the release's node_modules."""
    if (release, database) == (PINNED, "sqlite"):
        npm_install(APP)
        return APP
    home = CACHE / "payload" / f"{release}-{database}"
    ours = ("richtext-lexical", ADAPTERS[database])
    packages = {"payload": release} | {f"@payloadcms/{name}": release for name in ours}
    # Lexical comes with the editor, in the version that it needs.
    packages |= {name: _PACKAGE["dependencies"][name] for name in ("graphql", "react", "react-dom")}
    with locked(home):
        shutil.copy(APP / ".npmrc", home)
        (home / "package.json").write_text(json.dumps(_PACKAGE | {"dependencies": packages}))
        npm_install(home)
    return home


def app_for(release: str, database: str, directory: Path) -> Path:
    """The tests' app on that release. Node looks for packages beside a script, so the scripts are copied."""
    home = install(release, database)
    if home == APP:
        return APP
    app = directory / "app"
    app.mkdir(parents=True)
    for script in APP.glob("*.mjs"):
        shutil.copy(script, app)
    (app / "node_modules").symlink_to(home / "node_modules")
    return app
