"""From `collections` as they are written to the schema that the policy works with."""

from collections.abc import Mapping
from dataclasses import replace

from gateway.config.models import BlockSection, CollectionSection, FieldSection, RoutesFile
from gateway.config.paths import field_path, own_path
from gateway.config.problems import Location, Report, did_you_mean
from gateway.config.rules import RuleCompiler
from gateway.dialects.base import Dialect, Traits
from gateway.policy.model.rules import ActionRules
from gateway.policy.model.schema import Collection, Conventions, FieldInfo, Schema
from gateway.policy.model.values import Path, dotted, parse_path

_WITHOUT_BLOCKS = "only Payload leaves a block's schema unknown, so declare these by path, under `relations`"


def compile_collections(file: RoutesFile, dialect: type[Dialect], report: Report) -> dict[str, Collection]:
    schema = {}
    common_blocks = _blocks(file.blocks, file, ("blocks",), report)
    for name, written in file.collections.items():
        at = ("collections", name)
        _check_combination(name, written, at, report)
        traits = Traits(
            name, written.auth, written.is_global, written.upload, written.drafts, written.options
        )
        try:
            conventions = dialect.conventions(file.upstream.options, traits)
        except ValueError as error:
            report.add(at, str(error))
            conventions = Conventions()
        if (written.blocks or file.blocks) and conventions.block_type is None:
            cause = f"the dialect {file.upstream.dialect} takes no `blocks`; {_WITHOUT_BLOCKS}"
            report.add((*at, "blocks") if written.blocks else ("blocks",), cause)
        if written.client_ids and (why := _against_client_ids(name, conventions, file)):
            report.add((*at, "client_ids"), f"`client_ids` cannot be used here: {why}")
        joins = {
            join: tuple(_join_target(text, file)[0] for text in to) for join, to in written.joins.items()
        }
        collection = Collection(
            name,
            replace(conventions, zone=file.timezone),
            tenant=field_path(written.tenant, (*at, "tenant"), report) if written.tenant else None,
            one_per_tenant=written.one_per_tenant,
            client_ids=written.client_ids,
            relations=_links(written.relations, file, (*at, "relations"), report),
            joins=_links(joins, file, (*at, "joins"), report),
            polymorphic=frozenset(
                parse_path(text) for text in written.relations if (*at, "relations", text, 0) in report.lines
            ),
            blocks=common_blocks | _blocks(written.blocks, file, (*at, "blocks"), report),
            fields=_declared_fields(written.fields, (*at, "fields"), report),
            auth=written.auth,
            is_global=written.is_global,
            upload=written.upload,
            drafts=written.drafts,
            excluded=written.excluded,
            shadow=(written.mode or file.mode) == "shadow",
            public_files=written.files == "public",
            reject_fields=(written.on_forbidden_field or file.on_forbidden_field) == "reject",
            url_path=written.path,
        )
        write_only = (
            own_path(text, collection, (*at, "write_only", index), report)
            for index, text in enumerate(written.write_only)
        )
        schema[name] = replace(collection, write_only=tuple(path for path in write_only if path))
    return schema


def with_inverses(
    file: RoutesFile, schema: Schema, dialect: Dialect, report: Report
) -> dict[str, Collection]:
    """Finds the field behind each join: the one that the file names, or else those that the dialect does."""
    completed = dict(schema)
    for name, collection in schema.items():
        inverses = {}
        for join, targets in collection.joins.items():
            at = ("collections", name, "joins", dotted(join))
            stated = dict(_join_target(text, file) for text in file.collections[name].joins[dotted(join)])
            for target in targets:
                fitting = tuple(dialect.inverse_fields(collection, join, schema[target]))
                if stated[target] and parse_path(stated[target]) not in fitting:
                    cause = f"{target}.{stated[target]} is not a declared relation that this join can invert"
                    report.add(at, cause + did_you_mean(stated[target], map(dotted, fitting)))
                inverses[join, target] = (parse_path(stated[target]),) if stated[target] else fitting
        completed[name] = replace(collection, inverses=inverses)
    return completed


def _join_target(text: str, file: RoutesFile) -> tuple[str, str]:
    """`comments.post` is the collection comments and its field post. The field may be left out."""
    names = [name for name in file.collections if text.startswith(f"{name}.") and text != f"{name}."]
    if text in file.collections or not names:
        return text, ""
    name = max(names, key=len)
    return name, text.removeprefix(f"{name}.")


def with_shared_rows(
    file: RoutesFile, schema: Schema, dialect: Dialect | None, report: Report
) -> dict[str, Collection]:
    """A second pass, because a `shared` filter may cross into any collection."""
    completed = dict(schema)
    for name, written in file.collections.items():
        if written.shared is not None:
            compiler = RuleCompiler(schema, schema[name], dialect, report)
            shared = compiler.filter(written.shared, ("collections", name, "shared"))
            completed[name] = replace(schema[name], shared=shared)
    return completed


def compile_own_document(
    file: RoutesFile, schema: Schema, dialect: Dialect | None, report: Report
) -> dict[str, ActionRules]:
    homes = {provider.collection for provider in file.auth}
    compiled = {}
    for name, written in file.collections.items():
        if written.own is None or written.excluded:
            continue
        at = ("collections", name, "self")
        if not written.auth and name not in homes:
            report.add(at, "`self` needs `auth: true`, or a provider whose `collection` this is")
        compiler = RuleCompiler(schema, schema[name], dialect, report)
        compiled[name] = compiler.permissions(written.own, at, f"self.{name}")
    return compiled


def _against_client_ids(name: str, conventions: Conventions, file: RoutesFile) -> str | None:
    written = file.collections[name]
    if not conventions.takes_ids:
        return f"{file.upstream.dialect} makes every id itself, and refuses a create that brings one"
    if written.auth or any(provider.collection == name for provider in file.auth):
        return "whoever chose a user's id would take over the tokens and roles that go with it"
    if written.is_global:
        return "a global has no id"
    if "{" in (written.path or ""):
        return "its rows lie under a parent row, so the gateway cannot see whether an id is in use"
    return None


def _check_combination(name: str, written: CollectionSection, at: Location, report: Report) -> None:
    if name in ("", ".", "..") or not name.isprintable() or any(mark in name for mark in "/\\?# "):
        report.add(at, f"{name!r} cannot be the name of a collection")
    if written.tenant is None:
        for key, used in (("shared", written.shared is not None), ("one_per_tenant", written.one_per_tenant)):
            if used:
                report.add((*at, key), f"`{key}` needs `tenant`")
    if written.excluded:
        for key, value in (("tenant", written.tenant), ("self", written.own), ("auth", written.auth)):
            if value:
                report.add((*at, key), f"an excluded collection cannot have `{key}`")
    if written.files == "public" and not written.upload:
        report.add((*at, "files"), "`files` needs `upload: true`")
    for text in written.joins:
        if text in written.relations:
            report.add((*at, "joins", text), f"{text!r} cannot be both a relation and a join")


def _declared_fields(
    written: list[str] | Mapping[str, str | FieldSection], at: Location, report: Report
) -> dict[Path, FieldInfo]:
    fields = {}
    for index, text in enumerate(written):
        listed = isinstance(written, list)
        entry = "any" if isinstance(written, list) else written[text]
        if path := field_path(text, (*at, index if listed else text), report):
            fields[path] = (
                FieldInfo(entry)
                if isinstance(entry, str)
                else FieldInfo(entry.kind, entry.required, entry.many)
            )
    return fields


def _blocks(
    written: Mapping[str, BlockSection], file: RoutesFile, at: Location, report: Report
) -> dict[str, dict[Path, tuple[str, ...]]]:
    return {
        name: _links(block.relations, file, (*at, name, "relations"), report)
        for name, block in written.items()
    }


def _links(
    written: Mapping[str, tuple[str, ...]], file: RoutesFile, at: Location, report: Report
) -> dict[Path, tuple[str, ...]]:
    links = {}
    for text, targets in written.items():
        for index, target in enumerate(targets):
            if target not in file.collections:
                here = (*at, text, index) if (*at, text, index) in report.lines else (*at, text)
                report.unknown(here, "collection", target, file.collections)
        known = tuple(dict.fromkeys(target for target in targets if target in file.collections))
        if (path := field_path(text, (*at, text), report)) and known:
            links[path] = known
    return links
