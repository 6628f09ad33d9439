"""The fields and settings that WordPress gives a meaning to."""

from typing import Annotated, Literal

from pydantic import Field

from gateway.dialects.base import Options, Traits
from gateway.policy.model.conditions import ALL_ROWS, one_of
from gateway.policy.model.schema import ANY_FIELD, Collection, Conventions
from gateway.policy.model.values import Path

ID: Path = ("id",)
STATUS: Path = ("status",)
LINKS, EMBEDDED = "_links", "_embedded"
FILE_FIELD = "source_url"

# Any other collection is a custom post type or a custom taxonomy. Only the site knows which.
BUILT_IN = {
    **{"posts": "post", "pages": "post", "categories": "term", "tags": "term"},
    **{"media": "media", "comments": "comment", "users": "user"},
}

# They stand in on routes whose replies hold no rows of their own.
SERVICE = Collection("wordpress-service", excluded=True)
SEARCH = Collection("wordpress-search", excluded=True)

_DATES = {"date": ("date_gmt",), "date_gmt": ("date",)}
_ADDRESSES = ("link", "guid", "permalink_template", "preview_link")
# What a permalink can spell, by the site's settings.
_IN_ADDRESS = (
    "title",
    "slug",
    "date",
    "date_gmt",
    "author",
    "categories",
    "parent",
)
_POST_SOURCES = {
    **_DATES,
    **dict.fromkeys(_ADDRESSES, _IN_ADDRESS),
    "generated_slug": ("title", "slug"),
    "slug": ("title",),
    "excerpt": ("content",),
    "class_list": (ANY_FIELD,),
}
_SOURCES: dict[str, dict[str, tuple[str, ...]]] = {
    "post": _POST_SOURCES,
    "term": {"slug": ("name",), "link": ("name", "slug", "parent")},
    "custom": _POST_SOURCES | {"slug": ("title", "name"), "link": (*_IN_ADDRESS, "name")},
    "media": {
        **_POST_SOURCES,
        **dict.fromkeys((*_ADDRESSES, "generated_slug"), ("title", "slug", FILE_FIELD)),
        **dict.fromkeys(("link", "permalink_template"), ("title", "slug", FILE_FIELD, "post")),
        **dict.fromkeys(("title", "description", "media_details", "filename"), (FILE_FIELD,)),
        "slug": ("title", FILE_FIELD),
        "caption": ("description", FILE_FIELD),
    },
    "comment": {**_DATES, "link": ("post",), "author_avatar_urls": ("author_email",)},
    "user": {
        **dict.fromkeys(("capabilities", "extra_capabilities"), ("roles",)),
        **dict.fromkeys(("slug", "nickname"), ("username",)),
        "link": ("username", "slug"),
        "avatar_urls": ("email",),
    },
}
_TEXTS = ("title", "content", "excerpt", "guid")
_RENDERED = {
    **dict.fromkeys(("post", "custom"), _TEXTS),
    "media": ("title", "caption", "description", "guid"),
    "comment": ("content",),
}
_PUBLISHED: dict[str, list[str | None]] = {
    "post": ["publish"],
    "custom": ["publish", None],  # A term has no status.
    "media": ["inherit"],
    "comment": ["approved"],
}


class UpstreamOptions(Options):
    permalinks: Annotated[
        Literal["pretty", "plain"],
        Field(description="With plain permalinks the site has no /wp-json, and is asked by `rest_route`."),
    ] = "pretty"


class CollectionOptions(Options):
    filters: Annotated[
        dict[str, str],
        Field(description="List parameters that a plugin adds, and the field that each tests."),
    ] = {}  # noqa: RUF012
    sorts: Annotated[
        dict[str, tuple[str, ...]],
        Field(description="Values of `orderby` that a plugin adds, and the fields that each sorts by."),
    ] = {}  # noqa: RUF012


def conventions_for(traits: Traits) -> Conventions:
    kind = BUILT_IN.get(traits.name, "custom")
    if traits.is_global:
        raise ValueError("WordPress has no globals")
    if traits.auth and kind != "user":
        raise ValueError("only WordPress's `users` can log in")
    if traits.upload and kind != "media":
        raise ValueError("only WordPress's `media` holds files")
    if traits.drafts and kind not in ("post", "custom"):
        raise ValueError("only a post type has drafts")
    is_user, files = kind == "user", (FILE_FIELD,) if kind == "media" else ()
    return Conventions(
        locked=("id", "modified", "modified_gmt"),
        format_keys=(LINKS, EMBEDDED),
        blank_is_null=True,
        takes_ids=False,
        no_link=0,
        spellings={(name, part): (name,) for name in _RENDERED.get(kind, ()) for part in ("raw", "rendered")},
        sources=_SOURCES[kind],
        renders_rows="content" if kind in ("post", "custom") else None,
        names_target={"link": ("post", "posts") if kind in ("comment", "media") else ("parent", None)},
        status_field="status" if traits.drafts else None,
        published=one_of(STATUS, _PUBLISHED[kind]) if kind in _PUBLISHED else ALL_ROWS,
        published_value="publish",
        draft_value="draft",
        drafts_in_place=kind in _PUBLISHED,
        password_fields=("password",) if traits.auth else (),
        account_fields=("email", "username") if is_user else (),
        privileged_fields=("roles",) + ("password",) * (not traits.auth) if is_user else (),
        file_fields=files,
        derived_fields=files,
    )
