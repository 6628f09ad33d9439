"""The keys with which a routes file describes an API. The text under each goes into the JSON Schema.

An empty string stands for "the API has none", so that a routes file can take back what a preset says.
"""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, StrictBool, StrictInt
from ruamel.yaml import YAML

from gateway.dialects.base import Options
from gateway.policy.model.values import overlay

FIELD = "{field}"
NAME = "{name}"
VALUES = "{values}"

Count = Annotated[StrictInt, Field(gt=0)]
Name = Annotated[str, Field(min_length=1)]
Key = Annotated[str, Field(pattern=r"^([^.]+(\.[^.]+)*)?$")]  # A dotted path into a JSON body.
Header = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]*$")]
UrlPath = Annotated[str, Field(pattern=r"^(/[^?#{}\s]*)?$")]


class Keys(Options):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Envelope(Keys):
    rows: Annotated[Key, Field(alias="list")] = ""
    """Where a list's rows are. Default: the reply is the array."""
    item: Key = ""
    """Where a single row is. Default: the reply is the row."""
    body: Key = ""
    """Where a write's body holds the row. Default: the body is the row."""
    keep: list[Key] = []
    """Further keys of an envelope that every caller may see."""


class Filtering(Keys):
    operators: dict[str, Annotated[str, Field(pattern=r"^([^{}]*\{field\}[^{}]*)?$")]] = {"eq": FIELD}
    """The parameter for each operator. Rules use eq, in, gt, gte, lt, lte and regex."""
    path_separator: Name = "."
    """Between the parts of a field's path, in filters and sorts."""
    value_separator: Name = ","
    """Between the values of `in`."""
    repeat: StrictBool = False
    """A repeated `eq` parameter matches any of its values."""
    any_field: StrictBool = False
    """Callers may filter on any field, not only those under `filterable`."""
    exact: StrictBool = True
    """The filters under `filterable` match no more rows than the same test in a rule does."""
    member_regex: Annotated[str, Field(pattern=r"^(.*\{values\}.*)?$")] = ""
    """For `regex`: a pattern that finds every row whose field holds one of {values}."""


class Sorting(Keys):
    param: str = ""
    """Takes fields, separated by commas."""
    order_param: str = ""
    """Takes asc or desc for each field. Without it, a leading - means descending."""
    any_field: StrictBool = False
    """Callers may sort by any field, not only those under `sortable`."""


class PagingInBody(Keys):
    total: Key = ""
    """The number of rows on all pages."""
    pages: Key = ""
    """The number of pages."""
    page: Key = ""
    """This page's number."""
    size: Key = ""
    """The page size."""
    offset: Key = ""
    """The number of rows before this page."""
    first: Key = ""
    """The URL of the first page."""
    previous: Key = ""
    """The URL of the previous page, or null."""
    next: Key = ""
    """The URL of the next page, or null."""
    last: Key = ""
    """The URL of the last page."""
    next_cursor: Key = ""
    """The cursor for the next page, or null, where no URL holds it."""


class PagingInHeaders(Keys):
    total: Header = ""
    """The header with the number of rows on all pages, alone or as in `Content-Range: notes 0-1/7`."""
    pages: Header = ""
    """The header with the number of pages."""
    links: StrictBool = False
    """A Link header leads to the first, prev, next and last page."""


class Paging(Keys):
    page_param: str = ""
    """Takes a page's number."""
    size_param: str = ""
    """Takes the number of rows in a page."""
    offset_param: str = ""
    """Takes the number of rows to skip."""
    end_param: str = ""
    """Takes the offset of the first row to leave out."""
    cursor_param: str = ""
    """Takes the cursor that the page before has given."""
    cursor_field: Key = ""
    """The field whose value a cursor spells out, if the caller names no sort. It counts as a sort."""
    first_page: Literal[0, 1] = 1
    """The number of the first page."""
    default_size: Count | None = None
    """Rows in a page whose size the caller does not name."""
    max_size: Count | None = None
    """The largest page that the API serves."""
    optional: StrictBool = False
    """With no page, size or end in the query, every row comes, and no total."""
    past_end: Literal["empty", "not_found"] = "empty"
    """The answer to a page number past the last."""
    in_body: PagingInBody = PagingInBody()
    """Where a list's envelope describes the page."""
    in_headers: PagingInHeaders = PagingInHeaders()
    """Where a list's headers describe the page."""


class Embedding(Keys):
    param: str = ""
    """Names the relations to embed."""
    joins_param: str = ""
    """Names the back-references to embed. Default: `param` does that too."""
    separator: str = ","
    """Between names in one parameter."""
    foreign_key: Annotated[str, Field(pattern=r"^([^{}.]*\{name\}[^{}.]*)?$")] = ""
    """The field with the id of the relation {name}. Default: the document takes its id's place."""
    only_on_request: StrictBool = False
    """The API embeds nothing unasked, so any other object with an id is the row's own value."""


class Errors(Keys):
    message: Annotated[Key, Field(min_length=1)] = "message"
    """Where an error's body holds its text."""
    body: dict[str, Any] | None = None
    """The whole body of an error, with {message}, {status} and {code} in its texts."""
    not_found: dict[str, Any] | None = None
    """The whole body of the 404 for a missing row."""


class Style(Keys):
    """What is said under `upstream` for the whole API, and under a collection where that one differs."""

    id_field: Name = "id"
    """The field that names a row in its URL."""
    id_from: Literal["value", "url"] = "value"
    """url: that field holds the row's URL, whose last segment is the id."""
    relations_as: Literal["id", "url"] = "id"
    """What a relation holds. Rules compare ids either way."""
    updates: dict[Literal["PUT", "PATCH", "POST"], Literal["merge", "replace", ""]] = {
        "PUT": "replace",
        "PATCH": "merge",
    }
    """The methods that update a row, and whether each keeps the fields that a body omits."""
    timestamps: list[Name] = []
    """Fields that the API stamps a row with. Always readable, never writable."""
    trailing_slash: StrictBool = False
    """The API's paths end in a slash."""
    schemaless: StrictBool = False
    """A row may lack a field, which is then null. Otherwise a list must show each field that rules test."""
    envelope: Envelope = Envelope()
    """What surrounds rows in replies and bodies."""
    filtering: Filtering = Filtering()
    """How a filter is spelled."""
    sorting: Sorting = Sorting()
    """How a sort is spelled."""
    paging: Paging = Paging()
    """How a page is asked for and described."""
    embedding: Embedding = Embedding()
    """How related rows are asked for."""
    search_param: str = ""
    """Takes text to search every field for."""
    select_param: str = ""
    """Takes the top-level fields to return, separated by commas."""
    drop_params: list[Name] = []
    """Parameters that are no filters, under `filtering.any_field`."""
    look_up_params: dict[Name, str] = {}
    """Added to the gateway's own queries, such as one that makes the API show every field."""
    forms: StrictBool = False
    """A create or update may be a form."""
    forms_as_json: StrictBool = False
    """A form goes upstream as JSON. Files are refused."""
    scan_rows: Count = 10_000
    """The most rows that the gateway reads in order to filter them itself."""


class RestOptions(Style):
    preset: Literal["json-server", "jsonapi"] | None = None
    """A ready description, which the keys beside it override."""
    media_type: Annotated[str, Field(pattern=r"^application/([a-z0-9.-]+\+)?json$")] = "application/json"
    """What the API answers in and takes."""
    base_path: UrlPath = ""
    """What comes before /<name> for a collection with no `path`."""
    nested_routes: StrictBool = False
    """/posts/1/comments lists and creates the comments that point at post 1."""
    slashes_in_ids: StrictBool = False
    """The API takes %2F in a row's URL for a part of its id, never for a step in the path."""
    errors: Errors = Errors()
    """The shape of a refusal."""
    auth_schemes: Annotated[list[Annotated[str, Field(pattern=r"^[\w-]*$")]], Field(min_length=1)] = [
        "Bearer"
    ]
    """The words that may come before a token in the Authorization header."""
    auth_cookie: Header = ""
    """A cookie that may carry the token instead."""
    max_params: Count = 1000
    """The most query parameters that the API reads."""
    max_url: Count = 4000
    """The longest path and query that the API takes, in bytes."""


class AuthRoutes(Keys):
    me: UrlPath = ""
    """GET answers with the caller's own row."""
    login: UrlPath = ""
    """POST takes a password and answers with a token."""
    login_name: Key = "username"
    """The key beside `password` in a login's body, for the role editor's sign-in."""
    refresh: UrlPath = ""
    """POST takes a refresh token and answers with a token."""
    reset_password: UrlPath = ""
    """POST takes a reset code and a new password, and may answer with a token."""
    logout: UrlPath = ""
    """POST ends the session."""
    token: Key = "token"
    """Where the reply to a login, refresh or reset holds the token."""
    user: Key = ""
    """Where that reply holds the user's row, if it does."""
    keep: list[Key] = []
    """Further keys of these replies that the caller may see."""


class RestCollectionOptions(Style):
    filterable: dict[Annotated[Key, Field(min_length=1)], list[Name] | dict[Name, Name]] = {}
    """For each field that the API filters on, its operators, or each operator with its own parameter."""
    sortable: list[Key] | dict[Key, Name] = []
    """The fields that the API sorts by, or each with the name that a sort gives it."""
    inline: list[Key] = []
    """Fields whose objects have ids and yet are the row's own values."""
    type: str = ""
    """Under `preset: jsonapi`, the type of its resources. Default: the collection's name."""
    file_fields: list[Annotated[str, Field(pattern=r"^[^.]+$")]] = []
    """With `upload: true`: the fields that hold a file's URL or name."""
    file_path: UrlPath = ""
    """With `upload: true`: the path under which the API serves those files."""
    auth_routes: AuthRoutes = AuthRoutes()
    """The login routes of a collection with `auth: true`."""


def described_api(options: RestOptions) -> RestOptions:
    """The preset, with the routes file's keys laid over it."""
    return RestOptions.model_validate(overlay(_preset(options.preset), _written(options)))


def described_collection(api: RestOptions, options: RestCollectionOptions) -> RestCollectionOptions:
    shared = {key: value for key, value in _written(api).items() if key in Style.model_fields}
    return RestCollectionOptions.model_validate(overlay(shared, _written(options)))


def _written(options: Options) -> dict[str, Any]:
    return options.model_dump(exclude_unset=True, by_alias=True)


@cache
def _preset(name: str | None) -> dict[str, Any]:
    if name is None:
        return {}
    text = (files(__package__) / "presets" / f"{name}.yaml").read_text(encoding="utf-8")
    return dict(YAML(typ="safe").load(text))
