"""From a survey to the text of a routes file."""

from typing import Any

from gateway.dialects.discovery import Expanding, FoundCollection, FoundField, Guess, Survey
from gateway.policy.model.values import Path, dotted
from gateway.tools.init.memberships import owner_source, seat_tables
from gateway.tools.init.names import drop_unusable
from gateway.tools.init.run import Discovered
from gateway.tools.init.tenancy import claims, tenant_collection, tenant_fields
from gateway.tools.init.text import Text, flow, quoted

_ROWS_TO_JUDGE_BY = 3
_SECRET_NAMES = ("password", "passwordHash", "password_hash")


def routes_file(discovered: Discovered) -> Text:
    survey, text = discovered.survey, Text()
    lost = drop_unusable(survey, discovered.dialect)
    tenants = tenant_fields(survey.collections)
    text.comment(f"Written by `gateway init` from {survey.source}.")
    text.comment(
        "It has no roles, so it denies everything but logging in, reading one's own user and changing its "
        "password. Review each line marked `guess`, add roles at the end, and run `gateway check --upstream`."
    )
    for note in survey.notes:
        text.comment(note)
    for name, meaning in survey.variables.items():
        text.comment(f"Set {name} to {meaning}.")
    text.entry("version", 1)
    text.entry("listen", Expanding("${GATEWAY_LISTEN:-127.0.0.1:8080}"))
    text.entry("mode", "enforce", note="shadow forwards everything, and logs what would have been denied")
    text.lines += ["", "upstream:"]
    upstream = {"url": Expanding(f"${{CMS_URL:-{discovered.url}}}"), "dialect": discovered.dialect}
    for key, value in (upstream | survey.options).items():
        text.entry(key, value, 1)
    text.lines.append("")
    _providers(text, survey, tenants)
    _memberships(text, survey)
    text.lines.append("")
    text.comment("A collection that is not listed does not exist for callers. `fields` grants nothing: it")
    text.comment("makes a misspelt field in a rule an error, so add to it when the API gains a field.")
    text.lines.append("collections:")
    for name, found in survey.collections.items():
        _collection(text, found, tenants, lost[name])
    text.lines.append("")
    _example_role(text, survey)
    return text


def _providers(text: Text, survey: Survey, tenants: dict[str, Guess]) -> None:
    homes = [found for found in survey.collections.values() if found.auth]
    if not homes:
        text.comment(
            "The API shows no logins, so every caller is anonymous until you add a provider, such as:"
        )
        text.example(
            "auth:", '  - jwt: { secret: "${JWT_SECRET}" }', "    roles: roles", "    tenant: tenant"
        )
        return
    text.comment("The API checks each token, and the user's own row says which roles and tenants they have.")
    text.lines.append("auth:")
    # Each provider that is tried costs a request, and the tools take the first for the usual one.
    for users in sorted(homes, key=lambda found: not claims(found, tenants.get(found.name))):
        text.entry("upstream", {"ttl": "30s", **survey.provider}, 2, lead="  - ")
        for key, value in {"collection": users.name, **claims(users, tenants.get(users.name))}.items():
            text.entry(key, value, 2)


def _memberships(text: Text, survey: Survey) -> None:
    """As a comment, since a source needs a credential and roles that the file does not have yet."""
    if (home := tenant_collection(survey.collections)) is None:
        return
    tables = list(seat_tables(survey.collections, home))
    sources = [*(table.source for table in tables), *filter(None, [owner_source(survey.collections, home)])]
    if not sources:
        return
    text.lines.append("")
    text.comment(
        f"These rows seem to say who belongs to which of {home}. To take roles from them, define the roles, "
        "set CMS_KEY to a credential that reads every such row, and uncomment the source."
    )
    for table in (table for table in tables if table.state):
        example = flow({table.state or "": "active"})
        text.comment(
            f"If not every row of {table.source['collection']} counts, add a filter such as {example}."
        )
    headers = {"headers": {"Authorization": Expanding("${CMS_KEY}")}}
    text.example("role_sources:", *(f"  - memberships: {flow(source | headers)}" for source in sources))


def _collection(text: Text, found: FoundCollection, tenants: dict[str, Guess], lost: list[str]) -> None:
    traits = {"auth": found.auth, "global": found.is_global, "upload": found.upload, "drafts": found.drafts}
    keys: dict[str, Any] = {key: True for key, holds in traits.items() if holds}
    if found.name in tenants:
        keys["tenant"] = tenants[found.name]
    links = {path: field for path, field in found.fields.items() if field.targets}
    for key, is_join in (("relations", False), ("joins", True)):
        if listed := {
            dotted(path): _targets(field) for path, field in links.items() if field.is_join == is_join
        }:
            keys[key] = listed
    for (name, path), relation in found.blocks.items():
        for target in relation.targets:
            keys.setdefault("blocks", {}).setdefault(name, {"relations": {}})["relations"][dotted(path)] = (
                target
            )
    if hidden := [dotted(path) for path, field in found.fields.items() if field.write_only]:
        keys["write_only"] = hidden
    elif secrets := [name for name in _SECRET_NAMES if (name,) in found.fields and not found.auth]:
        keys["write_only"] = Guess(secrets, "the name fits")
    keys |= found.options
    # A few fields of a collection with no rows would make all its others errors.
    fields = {dotted(path): _declared(field) for path, field in _in_order(found) if not field.is_join}
    fields = fields if found.sampled or found.complete else {}

    text.lines.append("")
    for remark in _remarks(found, bool(tenants) and found.name not in tenants, lost):
        text.comment(remark, 1)
    text.lines.append(f"  {quoted(found.name)}:{'' if keys or fields else ' {}'}")
    for key, value in keys.items():
        text.entry(key, value, 2)
    if fields:
        text.entry("fields", None, 2, note="" if found.complete else "guess: those that sampled rows show")
        text.guesses += not found.complete
        for name, declared in fields.items():
            text.entry(name, declared, 3)


def _in_order(found: FoundCollection) -> list[tuple[Path, FoundField]]:
    """As the API has them, with each object's keys beneath it."""
    place = {path: number for number, path in enumerate(found.fields)}
    return sorted(
        found.fields.items(),
        key=lambda entry: [place.get(entry[0][: n + 1], 0) for n in range(len(entry[0]))],
    )


def _remarks(found: FoundCollection, lacks_tenant: bool, lost: list[str]) -> list[str]:
    remarks = []
    if found.unreadable:
        remarks.append(f"Not sampled: {found.unreadable}.")
    elif not found.sampled and not found.complete:
        remarks.append("It has no rows, so its fields are not known, and relations may be missing.")
    if lacks_tenant and not found.is_global:
        remarks.append("No tenant field was found: a rule here covers the rows of every tenant.")
    unaimed = [
        dotted(path)
        for path, field in found.fields.items()
        if field.kind == "relation" and not (field.targets or field.on_request or field.by_block)
    ]
    unaimed += [
        f"{dotted(path)} of the block {name}"
        for (name, path), each in found.blocks.items()
        if not each.targets
    ]
    if clashes := [dotted(path) for path, field in found.fields.items() if field.by_block]:
        remarks.append(f"Block types disagree on {', '.join(clashes)}, so only `blocks` can declare that.")
    if unaimed:
        remarks.append(f"Relations with no known target, to declare by hand: {', '.join(unaimed)}.")
    if lost:
        remarks.append(
            f"No rule can name {', '.join(map(repr, lost))}; a list of `fields` keeps them hidden."
        )
    filled = [key for key in found.always_filled if (key,) in found.fields and not _is_automatic(key, found)]
    if filled and not found.complete and found.sampled >= _ROWS_TO_JUDGE_BY:
        remarks.append(f"Every sampled row has these, so some may be required: {', '.join(filled)}.")
    return remarks


def _is_automatic(key: str, found: FoundCollection) -> bool:
    kind = found.fields[key,].kind
    return (
        key == found.id_field or key.startswith(("_", "created", "updated")) or kind in ("object", "boolean")
    )


def _targets(field: FoundField) -> Any:
    targets = field.targets[0] if len(field.targets) == 1 and not field.polymorphic else list(field.targets)
    return Guess(targets, field.guess) if field.guess else targets


def _declared(field: FoundField) -> Any:
    flags = {key: True for key, holds in (("required", field.required), ("many", field.many)) if holds}
    return {"type": field.kind, **flags} if flags else field.kind


def _example_role(text: Text, survey: Survey) -> None:
    collections = sorted(
        survey.collections.values(), key=lambda found: (bool(found.auth), -len(found.fields))
    )
    text.comment("What no role grants is denied. For example:")
    for found in collections[:1]:
        names = [
            p[0]
            for p, field in found.fields.items()
            if field.kind == "text" and p[1:] == () and p[0] != found.id_field
        ]
        text.example(
            "roles:",
            "  viewer:",
            "    permissions:",
            f"      {quoted(found.name)}:",
            f"        read: {flow({'fields': names[:1]})}",
        )
