"""Finds the collections of a plain REST API, and what a routes file has to say of each."""

from dataclasses import replace

from gateway.dialects.base import Setup
from gateway.dialects.discovery import (
    SAMPLE_ROWS,
    Discovery,
    DiscoveryError,
    Fault,
    FoundCollection,
    FoundField,
    Guess,
    Reader,
    Survey,
    Wishes,
    as_object,
    bounded,
    named_like,
    objects_in,
    stem,
    why_unreadable,
)
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest.description import described_api
from gateway.dialects.rest.discovery import style, traits
from gateway.dialects.rest.discovery.faults import faults_of
from gateway.dialects.rest.discovery.listing import Listing, Negotiating
from gateway.dialects.rest.discovery.openapi import Listed, OpenApi, is_openapi
from gateway.dialects.rest.paging import page_params
from gateway.dialects.rest.resource import Resource, is_segment, resources_of, split_path
from gateway.errors import Refusal
from gateway.messages import Reply
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, dotted, value_at

_DOCUMENTS = ("openapi.json", "swagger.json", "schema/", "v3/api-docs")
_ID_FIELDS = ("id", "_id", "uuid", "pk")
_TIMESTAMPS = ("created", "updated", "createdat", "updatedat", "modified")
_OPERATORS = {"eq": "{field}", "in": "{field}__in"}
_OF_JSONAPI = {"eq": "filter[{field}]", "in": "filter[{field}.in]"}
_BY_NAME = "the name fits"


class RestDiscovery(Discovery):
    is_fallback = True

    def __init__(self, reader: Reader, wishes: Wishes, setup: Setup | None = None) -> None:
        media_type = described_api(setup.options).media_type if setup else None
        super().__init__(Negotiating(reader, media_type), wishes, setup)
        self._document = wishes.openapi
        self._resources = resources_of(setup, FilterProbe()) if setup else {}
        self._index: dict[str, tuple[str, ...]] = {}
        self._database: Row = {}
        self._listings: dict[str, Listing] = {}
        self._misdescribed: dict[str, str] = {}

    async def recognise(self) -> bool:
        reader = self.reader
        if self._document is not None and not is_openapi(self._document):
            raise DiscoveryError("The file given with --openapi is no OpenAPI or Swagger document.")
        bases = [reader.within, (*reader.within, "api")]
        if self.setup:
            bases = list(dict.fromkeys([split_path(described_api(self.setup.options).base_path), ()]))
        for segments in [(*base, *path.split("/")) for base in bases for path in _DOCUMENTS]:
            if self._document is None and is_openapi(data := (await reader.get(segments)).data):
                self._document = data
        if self.setup or self._document:
            return True
        database = await reader.get((*reader.within, "db"))
        if database.ok and database.headers.get("X-Powered-By") == "Express":
            self._database = as_object(database.data)
        for base in bases if not self._database else ():
            self._index = self._index or _links_in(await reader.get((*base, "")), base)
        return bool(self._database or self._index or self.wanted)

    async def survey(self) -> Survey:
        listed = OpenApi(self._document).collections() if self._document else []
        if self.setup:
            return await self._as_described(listed)
        return self._of_json_server() if self._database else await self._by_trial(listed)

    # With a routes file

    async def _as_described(self, listed: list[Listed]) -> Survey:
        survey, resources = Survey(_source(listed)), self._resources
        names = {resource.pattern[-1]: name for name, resource in resources.items()}
        for name, resource in resources.items():
            found = FoundCollection(name, id_field=resource.style.id_field)
            documented = next((each for each in listed if each.segments == resource.pattern), None)
            if documented:
                found.fields, found.complete = documented.fields, documented.complete
                for field in found.fields.values():
                    field.targets = tuple(names.get(target, target) for target in field.targets)
            if resource.parent_fields:
                found.unreadable = "" if documented else "its rows can be reached only through a parent"
            elif not await self._sample(resource, found):
                continue
            survey.collections[name] = found
        for name, found in survey.collections.items():
            embedding = resources[name].style.embedding
            _guess_relations(found, survey.collections)
            if embedding.foreign_key:
                _add_embedded_names(found, embedding.foreign_key)
        if all(resource.style.embedding.joins_param for resource in resources.values()):
            _add_back_references(survey.collections)
        return survey

    async def _sample(self, resource: Resource, found: FoundCollection) -> bool:
        """False where the API has no such collection."""
        is_global = resource.collection.is_global
        query = [] if is_global else page_params(resource.style.paging, 0, 0, SAMPLE_ROWS)
        reply = await self.reader.get(resource.url({}), query)
        held = value_at(reply.data, resource.item_path if is_global else resource.list_path)
        if reply.ok and type(held) is (dict if is_global else list):
            path = resource.item_path if is_global else resource.list_path
            listing = Listing(self.reader, resource.url({}), reply, path, query, resource)
            try:
                rows = listing.rows()
            except Refusal as refusal:
                found.unreadable = self._misdescribed[found.name] = refusal.message
                return True
            found.learn([value_at(reply.data, path)] if is_global else rows[:SAMPLE_ROWS])
            self._listings[found.name] = listing
        else:
            found.unreadable = why_unreadable(reply)
            if reply.status < 400:
                self._misdescribed[found.name] = (
                    "the API's reply does not fit `path`, `trailing_slash`, `global` and `envelope`"
                )
            elif reply.status == 406:
                self._misdescribed[found.name] = "the API wants another `media_type`; try `preset: jsonapi`"
        return reply.status != 404

    async def faults(self, collection: Collection) -> list[Fault]:
        if cause := self._misdescribed.get(collection.name):
            return [Fault((), cause)]
        listing = self._listings.get(collection.name)
        return await faults_of(self._resources[collection.name], listing) if listing else []

    # Without one

    def _of_json_server(self) -> Survey:
        survey = Survey("json-server's database", mount=self.reader.within, options={"preset": "json-server"})
        for name in bounded(name for name, held in self._database.items() if type(held) in (list, dict)):
            held = self._database[name]
            found = survey.collections[name] = FoundCollection(name, is_global=type(held) is dict)
            found.learn(objects_in([held] if found.is_global else held))
        for found in survey.collections.values():
            _guess_relations(found, survey.collections)
            _add_embedded_names(found, "{name}Id")
        _add_back_references(survey.collections)
        return survey

    async def _by_trial(self, listed: list[Listed]) -> Survey:
        survey = Survey(_source(listed))
        survey.notes.append(
            "Paging and equality filters were found by trial. Sorting, search, embedding, other filters and "
            "an envelope around a write's body were not: a parameter that is not described is dropped."
        )
        within = self.reader.within
        documented = {each.segments: each for each in listed}
        places = [
            *((*each.segments, *([""] if each.slash else [])) for each in listed),
            *self._index.values(),
            *((*within, *split_path(name)) for name in self.wanted),
        ]
        for parts, segments in {tuple(filter(None, place)): place for place in places}.items():
            await self._add(survey, segments, documented.get(parts))
            bounded(survey.collections)
        for found in survey.collections.values():
            traits.find_links(found, self._listings)
        traits.mark_back_references(survey.collections, self._listings)
        folders: set[str] = set()
        for name, found in survey.collections.items():
            listing = self._listings[name]
            if not (listing.is_jsonapi or "relations_as" in found.options):
                _guess_relations(found, survey.collections)
            traits.find_files(found, listing, folders)
            in_document = documented.get(listing.path)
            await traits.try_one_row(found, listing, in_document.row_methods if in_document else frozenset())
        await self._describe(survey)
        return survey

    async def _add(self, survey: Survey, segments: tuple[str, ...], documented: Listed | None) -> None:
        parts = tuple(filter(None, segments))
        if (
            not parts
            or not all(map(is_segment, parts))
            or parts[: len(self.reader.within)] != self.reader.within
        ):
            return
        reply = await self.reader.get(segments)
        if segments[-1] and (300 <= reply.status < 400 or reply.status == 404):
            segments, reply = (*segments, ""), await self.reader.get((*segments, ""))
        if reply.status in (404, 405):
            return
        name = parts[-1] if parts[-1] not in survey.collections else "-".join(parts)
        found = survey.collections[name] = FoundCollection(name)
        if documented:
            found.fields, found.complete = documented.fields, documented.complete
        list_path = style.list_path_in(reply.data, parts[-1]) if reply.ok else None
        if list_path is None and documented and documented.list_key:
            list_path = (documented.list_key,)
        listing = self._listings[name] = Listing(self.reader, segments, reply, list_path or ())
        found.is_global = reply.ok and list_path is None and type(reply.data) is dict
        if found.is_global or (reply.ok and list_path is not None):
            found.learn([reply.data] if found.is_global else listing.rows()[:SAMPLE_ROWS])
        else:
            found.unreadable = why_unreadable(reply)
        found.id_field = next((key for key in _ID_FIELDS if (key,) in found.fields), "id")

    async def _describe(self, survey: Survey) -> None:
        listings = self._listings
        bases = [listing.path[:-1] for listing in listings.values()]
        base = max(bases, key=bases.count, default=())
        if base:
            survey.options["base_path"] = "/" + "/".join(base)
        # Lists that look alike are taken to behave alike, and the longest shows the most.
        alike: dict[str, list[str]] = {}
        for name, listing in sorted(listings.items(), key=lambda entry: -len(entry[1].rows())):
            looks = (listing.list_path, listing.segments[-1] == "", style.page_keys(listing).get("in_body"))
            alike.setdefault(repr(looks), []).append(name)
        for names in alike.values():
            shared = await self._style(listings[names[0]], survey.collections[names[0]])
            for name in names:
                options = survey.collections[name].options
                (survey.options if len(alike) == 1 else options).update(shared)
                if field := await style.cursor_field_of(listings[name], shared.get("paging", {})):
                    options["paging"] = {**options.get("paging", {}), "cursor_field": field}
        for name, found in survey.collections.items():
            parts = listings[name].path
            if parts != (*base, name):
                found.options["path"] = "/" + "/".join(parts)
            if found.id_field != "id":
                found.options["id_field"] = Guess(found.id_field, "the rows have no `id`")
            dates = [
                path[0] for path, field in found.fields.items() if len(path) == 1 and field.kind == "date"
            ]
            if stamps := [key for key in dates if key.lower().replace("_", "") in _TIMESTAMPS]:
                found.options["timestamps"] = Guess(stamps, "the names fit; every reader sees them")
            await self._find_queries(survey, found)
            if stem(name) == "user":
                await self._find_logins(survey, found, base)

    async def _find_queries(self, survey: Survey, found: FoundCollection) -> None:
        listing = self._listings[found.name]
        operators = _OF_JSONAPI if listing.is_jsonapi else _OPERATORS
        if not found.is_global and (filterable := await style.filterable_of(listing, found, operators)):
            found.options["filterable"] = filterable
            if not listing.is_jsonapi:
                survey.options["filtering"] = {"path_separator": "__", "operators": _OPERATORS}
        if listing.is_jsonapi:
            survey.options = {"preset": "jsonapi", **survey.options}
            if sortable := await style.sortable_of(listing, found):
                found.options["sortable"] = sortable

    async def _style(self, listing: Listing, found: FoundCollection) -> Row:
        paging = await style.paging_of(listing)
        if listing.is_jsonapi:  # What was not found takes the preset's back.
            envelope, paging = {}, {"page_param": "", "size_param": "", **paging}
        else:
            envelope = {
                "list": dotted(listing.list_path),
                "item": await style.item_key_of(listing, found.id_field),
            }
        keys = {
            "trailing_slash": listing.segments[-1] == "",
            "envelope": {key: value for key, value in envelope.items() if value},
            "paging": paging,
        }
        return {key: value for key, value in keys.items() if value}

    async def _find_logins(self, survey: Survey, users: FoundCollection, base: tuple[str, ...]) -> None:
        """A route that takes only POST answers a GET with 405."""
        listing = self._listings[users.name]
        slash = ("",) if listing.segments[-1] == "" else ()
        me = listing.below("me")
        reply = await self.reader.get(me)
        is_guarded = reply.status == 401 and listing.first.status != 401
        if not is_guarded and not (reply.ok and users.id_field in as_object(reply.data)):
            return
        routes = {"me": "/" + "/".join(me)}
        for name in ("login", "logout"):
            if (await self.reader.get((*base, name, *slash))).status == 405:
                routes[name] = "/" + "/".join((*base, name, *slash))
        users.auth, users.options["auth_routes"] = True, Guess(routes, "these paths answer")
        challenge = await self.reader.get(me, headers={"Authorization": ""}) if reply.ok else reply
        scheme = challenge.headers.get("WWW-Authenticate", "").partition(" ")[0]
        if scheme.isascii() and scheme.isalpha() and scheme.lower() not in ("basic", "bearer"):
            survey.options["auth_schemes"] = [scheme]


def _source(listed: list[Listed]) -> str:
    rows = f"up to {SAMPLE_ROWS} rows of each collection"
    return f"the OpenAPI document and {rows}" if listed else rows


def _links_in(reply: Reply, base: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """An index of names and URLs. Only the last step of each URL is used, under the index's own path."""
    links = as_object(reply.data) if reply.ok else {}
    links = as_object(links.get("data")) or links  # As JSON:API wraps it.
    if not all(
        type(link) is str and link.startswith(("http://", "https://", "/")) for link in links.values()
    ):
        return {}
    steps = {name: split_path(link.partition("?")[0])[-1:] for name, link in links.items()}
    return {name: (*base, *steps[name], *([""] if links[name].endswith("/") else [])) for name in links}


def _guess_relations(found: FoundCollection, known: dict[str, FoundCollection]) -> None:
    lists = [name for name, other in known.items() if not other.is_global]
    for path, field in found.fields.items():
        if len(path) > 1 or field.kind not in ("number", "text", "any", "json") or path == (found.id_field,):
            continue
        target = named_like(path[0], lists)
        if target is None:
            continue
        key = known[target].fields.get((known[target].id_field,), FoundField())
        is_embedded = (*path, known[target].id_field) in found.fields
        if is_embedded or (
            field.kind != "json" and (field.kind == key.kind or "any" in (field.kind, key.kind))
        ):
            field.kind, field.targets, field.guess = "relation", (target,), _BY_NAME
    for path in [
        path for path in found.fields if len(path) > 1 and found.fields[path[:1]].kind == "relation"
    ]:
        del found.fields[path]


def _add_embedded_names(found: FoundCollection, foreign_key: str) -> None:
    """`user`, under which the row that `userId` points at is embedded."""
    before, _, after = foreign_key.partition("{name}")
    for path in list(found.fields):
        name = path[0].removeprefix(before).removesuffix(after)
        if len(path) == 1 and name and f"{before}{name}{after}" == path[0]:
            field = found.fields[path]
            if field.targets and stem(name) == stem(field.targets[0]):
                found.fields.setdefault((name,), replace(field, on_request=True, required=False))


def _add_back_references(known: dict[str, FoundCollection]) -> None:
    """`_embed=comments` looks for `postId` in each comment of a post."""
    for found in known.values():
        for path, field in list(found.fields.items()):
            target = known.get(field.targets[0]) if field.targets and not field.on_request else None
            if target and stem(path[0]) == stem(target.name):
                back = replace(field, many=True, targets=(found.name,), is_join=True, on_request=True)
                target.fields.setdefault((found.name,), back)
