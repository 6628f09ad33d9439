"""Loading a description."""

import re
from pathlib import Path

import pytest
from multidict import CIMultiDict
from pydantic import BaseModel

from gateway.config import ConfigError, load_settings
from gateway.dialects.rest.description import RestCollectionOptions, RestOptions, described_api
from gateway.messages import Request
from gateway.policy.query.operation import Kind
from tests.support.gateways import write_routes

from .site import example

FILES = {"upload": True, "file_fields": ["cover"], "file_path": "/media"}
DOCS = (Path(__file__).parents[3] / "docs/rest.md").read_text()


def test_a_key_overrides_its_own_part_of_the_preset():
    written = {"preset": "json-server", "paging": {"default_size": 5}, "search_param": ""}
    api = described_api(RestOptions.model_validate(written))
    assert (api.paging.default_size, api.paging.page_param, api.search_param) == (5, "_page", "")


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"upstream": {"preset": "json-servr"}}, "expected 'json-server'"),
        ({"upstream": {"paging": {"page_parm": "p"}}}, "page_param"),
        ({"upstream": {"filtering": {"operators": {"eq": "field"}}}}, "operators.eq"),
        ({"upstream": {"paging": {"in_body": {"total": "count"}}}}, "needs `envelope.list`"),
        ({"upstream": {"params": ["_expand"]}}, "cannot pass _expand"),
        ({"collections": {"posts": {"filterable": {"views": ["gt"]}}}}, "names 'gt'"),
        ({"collections": {"posts": {"filterable": {"q": ["eq"]}}}}, "parameter q is described as two things"),
        ({"upstream": {"look_up_params": {"_page": "1"}}}, "parameter _page is described as two things"),
        ({"upstream": {"paging": {"cursor_param": "c"}}}, "no room for a page number"),
        ({"collections": {"posts": {"file_fields": ["cover"]}}}, "need `upload: true`"),
        ({"collections": {"posts": {"upload": True, "file_path": "/media"}}}, "needs `file_fields`"),
        ({"collections": {"posts": FILES, "comments": FILES}}, "the same `file_path`"),
        ({"collections": {"posts": {"type": "Post"}}}, "needs `preset: jsonapi`"),
        ({"collections": {"posts": {"path": "/users"}}}, "both have the path /users"),
        ({"collections": {"posts": {"path": "/a/x{b}/posts"}}}, "a whole segment"),
        ({"collections": {"posts": {"drafts": True}}}, "no `drafts`"),
        ({"collections": {"users": {"auth_routes": {"me": "/me"}}}}, "needs `auth: true`"),
        ({"collections": {"tenants": {"relations": {"x": ["users", "posts"]}}}}, "several targets"),
        ({"permissions": {"posts": {"read": {"filter": {"user.name": "x"}}}}}, "write userId.name"),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, complaint):
    load_settings(write_routes(example("json-server"), tmp_path), {})
    with pytest.raises(ConfigError, match=re.escape(complaint)):
        load_settings(write_routes(example("json-server", **changes), tmp_path), {})


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        (
            {"permissions": {"authors": {"read": {"fields": {"exclude": ["attributes.salary"]}}}}},
            "write salary,",
        ),
        ({"permissions": {"articles": {"read": {"filter": {"author.attributes.name": "x"}}}}}, "write name,"),
        ({"collections": {"labels": {"tenant": "relationships.org.data"}}}, "write org,"),
        ({"collections": {"orgs": {"joins": {"relationships.labels.data": "labels"}}}}, "named like its"),
        ({"upstream": {"params": ["include"]}}, "cannot pass include"),
        ({"upstream": {"params": ["filter"]}}, "cannot pass filter"),
        ({"upstream": {"envelope": {"keep": ["included"]}}}, "remove it from `envelope.keep`"),
    ],
)
def test_a_jsonapi_description_that_would_hide_nothing_is_refused(tmp_path, changes, complaint):
    with pytest.raises(ConfigError, match=re.escape(complaint)):
        load_settings(write_routes(example("jsonapi", **changes), tmp_path), {})


@pytest.mark.parametrize(("name", "ends_sessions"), [("refresh", False), ("reset_password", True)])
def test_a_route_that_hands_out_a_token_is_a_login(tmp_path, name, ends_sessions):
    routes = example("django-rest", collections={"users": {"auth_routes": {name: "/api/users/again/"}}})
    dialect = load_settings(write_routes(routes, tmp_path), {}).dialect
    operation = dialect.routes.route(Request("POST", ("api", "users", "again"), [], CIMultiDict()))
    assert (operation.kind, operation.ends_sessions) == (Kind.LOGIN, ends_sessions)


def keys_of(model):
    for name, field in model.model_fields.items():
        yield field.alias or name
        if isinstance(field.default, BaseModel):
            yield from keys_of(type(field.default))


def test_the_manual_names_every_key():
    keys = {*keys_of(RestOptions), *keys_of(RestCollectionOptions)}
    assert [key for key in keys if not re.search(rf"[`.]{key}[`.]", DOCS)] == []
