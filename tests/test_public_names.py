"""The gateway uses no private name of a library, so that a library's next release cannot break it."""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

SOURCES = sorted((Path(__file__).parent.parent / "gateway").rglob("*.py"))
# Python documents these, underscore and all.
DOCUMENTED = {"_replace", "_asdict", "_fields", "_make", "_exit"}
AIOHTTP_MODULES = {"aiohttp", "aiohttp.web", "aiohttp.typedefs"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in DOCUMENTED


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((node.module, alias.name) for alias in node.names)


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr


def is_own(attribute):
    return isinstance(attribute.value, ast.Name) and attribute.value.id in ("self", "cls")


def attributes(tree):
    return {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}


def foreign_names(tree, ours):
    for module, name in imported(tree):
        parts = [*module.split("."), name]
        if parts[0] == "aiohttp":
            exported = getattr(importlib.import_module(module), "__all__", [name])
            if module not in AIOHTTP_MODULES or name not in ("", "web", *exported):
                yield f"{module}.{name}"
        elif parts[0] != "gateway" and any(map(is_private, parts)):
            yield f"{module}.{name}"
    yield from filter(is_private, attributes(tree) - ours)


def test_no_private_name_is_imported_or_read():
    trees = {path: ast.parse(path.read_text()) for path in SOURCES}
    ours = {name for tree in trees.values() for name in defined(tree)}

    assert [(path.name, name) for path, tree in trees.items() for name in foreign_names(tree, ours)] == []


def test_no_subclass_touches_a_private_name_of_a_library():
    found = []
    for path in SOURCES:
        classes = [node for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef)]
        for node in (node for node in classes if node.bases):
            parts = path.with_suffix("").relative_to(Path(__file__).parent.parent).parts
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            bases = inspect.getmro(getattr(module, node.name))
            theirs = {n for base in bases if not base.__module__.startswith("gateway") for n in vars(base)}
            used = attributes(node) | set(defined(node))
            found += [(node.name, name) for name in used & theirs if is_private(name)]

    assert found == []


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("from aiohttp import ClientSession, web", []),
        ("from aiohttp.client_proto import ResponseHandler", ["aiohttp.client_proto.ResponseHandler"]),
        ("from aiohttp import http_writer", ["aiohttp.http_writer"]),
        ("from yarl._url import URL", ["yarl._url.URL"]),
        ("response._eof_sent = True", ["_eof_sent"]),
        ("self._mine = 1; other._mine", []),
    ],
)
def test_the_check_finds_them(source, names):
    tree = ast.parse(source)

    assert list(foreign_names(tree, set(defined(tree)))) == names
