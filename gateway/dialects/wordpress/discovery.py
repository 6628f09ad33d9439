"""Reads a site's post types, taxonomies and their schemas, and tries the doors that go round its API."""

import re
from collections.abc import Iterator, Mapping

from gateway.dialects.discovery import (
    MAX_DEPTH,
    Discovery,
    FoundCollection,
    FoundField,
    Survey,
    as_object,
    bounded,
    objects_in,
)
from gateway.dialects.wordpress.site import ROOT, V2, Resource, described, is_rendered, properties
from gateway.messages import Pairs, Reply
from gateway.policy.model.values import Path, Row

_KINDS = {"string": "text", "integer": "number", "number": "number", "boolean": "boolean"}
_OF_THE_THEME = re.compile("wp_.*|nav_menu.*")

# A path and a query, what the answer holds while the door is open, and what lies behind it.
_DOORS: list[tuple[tuple[str, ...], Pairs, bytes, str]] = [
    ((), [("s", "a")], b"<html", "the theme's pages and search show every published post to anyone"),
    ((), [("feed", "rss2")], b"<rss|/feed/", "the feeds show published posts and comments to anyone"),
    (("xmlrpc.php",), [], b"XML-RPC", "XML-RPC lets any user's password read and write past the rules"),
    (("wp-login.php",), [], b"loginform", "wp-admin shows a logged-in user the rows of every tenant"),
    (("wp-admin", "admin-ajax.php"), [], b"^0$", "admin-ajax.php lists all media to a logged-in user"),
]


class WordPressDiscovery(Discovery):
    _mount: tuple[str, ...] = ()
    _is_plain = False

    async def recognise(self) -> bool:
        within = self.reader.within
        self._mount = within[: within.index(ROOT)] if ROOT in within else within
        for is_plain in [self.setup.options.permalinks == "plain"] if self.setup else [False, True]:
            self._is_plain = is_plain
            if "rest_base" in as_object(as_object((await self._get("types")).data).get("post")):
                return True
        return False

    async def survey(self) -> Survey:
        survey = Survey("WordPress's schema", mount=self._mount)
        survey.options = {"permalinks": "plain"} if self._is_plain else {}
        survey.notes.append(
            "Only the REST API is protected: `gateway check --upstream` lists the doors round it."
        )
        listed = [
            str(each.get("rest_base"))
            for route in ("types", "taxonomies")
            for slug, each in as_object((await self._get(route)).data).items()
            if type(each) is dict and not _OF_THE_THEME.fullmatch(slug)
        ]
        resources = {}
        for name in bounded([*listed, "users", "comments", *self.wanted]):
            if resource := described(await self._get(name, ("_method", "OPTIONS"))):
                resources[name] = resource
        for name, resource in resources.items():
            found = FoundCollection(name, dict(_fields(resource.fields, ())), complete=True)
            found.auth, found.is_global = resource.kind == "user", False
            if resource.kind == "media" and not self.setup:  # Or a page would take its image's tenant.
                found.upload = True
            found.fields |= self._links(name, resources)
            survey.collections[name] = found
        return survey

    def _links(self, name: str, resources: Mapping[str, Resource]) -> dict[Path, FoundField]:
        resource, links = resources[name], dict[Path, FoundField]()
        is_post = resource.kind in ("post", "media")
        aims = {"author": "users", "featured_media": "media", "parent": name, "post": "posts"}
        for field, target in (
            aims | {each: each for each in resources if resource.is_taxonomy(each)}
        ).items():
            doubt = "it may also be a page" if field == "post" else "0 means none"
            if field in resource.fields and target in resources:
                guess = "" if is_post and field not in ("parent", "post") else doubt
                links[field,] = FoundField("relation", many=field == target, targets=(target,), guess=guess)
        declared = self.setup.collections.get(name) if self.setup else None
        if (name == "posts" and not self.setup) or (declared and ("replies",) in declared.joins):
            links["replies",] = FoundField("relation", many=True, targets=("comments",), is_join=True)
        if resource.kind == "user" and not self.setup:  # As `dept` may stand for a term of `department`.
            for key, spec in properties(resource.fields.get("meta", {})).items():
                short = re.compile(".*".join(map(re.escape, key.removesuffix("_id"))))
                fitting = [each for each in resources if resources[each].kind == "term" and short.match(each)]
                if len(fitting) == 1 and spec.get("type") == ["integer"]:
                    links["meta", key] = FoundField("relation", targets=(fitting[0],), guess="the name fits")
        return links

    async def doors(self) -> list[str]:
        found = []
        for path, query, sign, behind in _DOORS:
            reply = await self.reader.get(path, query, {"Authorization": ""})
            if re.search(sign, reply.raw + reply.headers.get("Location", "").encode()):
                found.append(behind)
        for row in objects_in((await self._get("media", ("per_page", "1"))).data):
            _, uploads, file = str(row.get("source_url")).partition("wp-content/uploads/")
            if uploads and (await self.reader.get((uploads + file).split("/"), [], {"Authorization": ""})).ok:
                found.append("the files under /wp-content/uploads are served to anyone")
        return found

    async def _get(self, route: str, *query: tuple[str, str]) -> Reply:
        if self._is_plain:
            return await self.reader.get(
                (*self._mount, "index.php"), [("rest_route", f"/wp/v2/{route}"), *query]
            )
        return await self.reader.get((*self._mount, ROOT, *V2, route), list(query))


def _fields(listed: Mapping[str, Row], prefix: Path) -> Iterator[tuple[Path, FoundField]]:
    for name, spec in listed.items():
        inner = as_object(spec.get("items")) or spec
        kind = "string" if is_rendered(spec) else next(iter(inner.get("type", ())), None)
        keys = {} if is_rendered(spec) or len(prefix) >= MAX_DEPTH else properties(inner)
        other = "object" if keys or name == "meta" else "json"
        yield (*prefix, name), FoundField(_KINDS.get(str(kind), other), many=inner is not spec)
        yield from _fields(keys, (*prefix, name))


DISCOVERY = WordPressDiscovery
