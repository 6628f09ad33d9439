"""Routes files and policy tests: a damaged one loads, or every problem is named with its place."""

import asyncio
import json
from functools import cache

import pytest
from hypothesis import event, given
from hypothesis import strategies as st

from gateway.config import ConfigError, load_settings
from gateway.config.paths import field_path
from gateway.config.problems import Report
from gateway.config.source import read_source
from gateway.policy.model.values import dotted
from gateway.tools.policy_tests import load_suite
from gateway.tools.results import results_text, run_suite
from tests.fuzz.budget import examples
from tests.fuzz.sites import CONFIG, ENV, SITES
from tests.fuzz.values import edited, edits, either, json_text, noise, spliced, text, trees, words

_SYNTAX = (
    b"&a ",
    b"*a",
    b"<<: ",
    b"!!",
    b"!x ",
    b"? ",
    b"- ",
    b"\t",
    b"\n",
    b"---\n",
    b"%YAML 1.",
    b"|",
    b"${",
)
_WORDS = (
    *("$CURRENT_USER", "$CURRENT_TENANT", "$CURRENT_ROLE", "$NOW", "$CLAIM.a", "$CLAIM.", "${A}", "${A:-}"),
    *("$in", "$nin", "$ne", "$gt", "$exists", "$contains", "$and", "$or", "posts", "users", "tenant", "id"),
    *("author.tenant", "GET /{a}/{b*}", "GET /a?b[=%", "shadow", "editor"),
)


@cache
def written(name):
    return read_source(CONFIG / name, Report())


@cache
def _schema_keys():
    schema = json.loads((CONFIG / "routes.schema.json").read_text())
    return sorted({key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())})


_keys = either(st.sampled_from(_WORDS), st.deferred(lambda: st.sampled_from(_schema_keys())), json_text)
_scalars = either(
    st.sampled_from(_WORDS), json_text, st.sampled_from([None, True, False, 0, -1, 1.5, 10**30])
)
_edits = st.lists(edits(trees(_scalars, _keys, 2), _keys), min_size=1, max_size=3)


def loaded(load):
    try:
        return load()
    except ConfigError as error:
        event("refused")
        assert error.problems
        assert all(problem.file and problem.cause for problem in error.problems)
        assert ENV["PAYLOAD_SECRET"] not in str(error)
        str(error).encode()


@pytest.mark.parametrize("name", SITES)
@examples(8)
@given(changes=_edits)
def test_a_routes_file_with_wrong_values(name, changes):
    content = json.dumps(edited(written(f"{name}.yaml"), changes)).encode()
    loaded(lambda: load_settings(CONFIG / "routes.json", ENV, content))


_SMALL = b"""version: 1
upstream: &up { url: "http://127.0.0.1:1", dialect: payload }
x-copy: { <<: *up, list: [1, 2.5, 'a', "\\u00e9"] }
collections:
  posts: {}
roles:
  admin:
    admin: true  # Everything.
"""


@examples(50)
@given(spliced(st.just(_SMALL), either(noise, st.sampled_from(_SYNTAX), text.map(str.encode))))
def test_a_routes_file_with_wrong_syntax(content):
    loaded(lambda: load_settings(CONFIG / "routes.yaml", ENV, content))


_exact_scalars = either(text, st.booleans(), st.none(), st.integers(), st.floats(-1e300, 1e300))


@examples(30)
@given(trees(_exact_scalars, st.text(max_size=6)), st.sampled_from([None, 2]))
def test_json_is_read_as_written(tree, indent):
    report = Report()
    assert read_source(CONFIG, report, json.dumps({"a": tree}, indent=indent).encode()) == {"a": tree}
    assert not report.problems


@pytest.mark.parametrize("name", SITES)
@examples(6)
@given(data=st.data(), changes=_edits)
def test_policy_tests_with_wrong_values(tmp_path_factory, name, data, changes):
    suite = written(f"{name}.tests.yaml")
    suite = {**suite, "tests": data.draw(st.lists(st.sampled_from(suite["tests"]), min_size=1, max_size=4))}
    path = tmp_path_factory.getbasetemp() / "fuzzed.tests.json"
    path.write_text(json.dumps(edited(suite, changes)))
    if suite := loaded(lambda: load_suite(path, CONFIG / f"{name}.yaml", ENV)):
        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
            results = runner.run(run_suite(suite))
        assert len(results) == len(suite.cases)
        assert results_text(results, quiet=False)


@examples(50)
@given(st.lists(words("a", "b c", "_d", "\u00e9"), min_size=1, max_size=3).map(".".join))
def test_a_field_path_is_refused_or_prints_as_written(spelling):
    report = Report()
    path = field_path(spelling, (), report)
    assert (path is None) == bool(report.problems)
    assert path is None or (dotted(path) == spelling and all(path))
