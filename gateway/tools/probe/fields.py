"""Whether the API has each field that the routes file names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.config.declared import Gap, find_gap
from gateway.config.problems import Mention
from gateway.dialects.discovery import Discovery, Survey
from gateway.policy.model.schema import Schema
from gateway.policy.model.values import Path, dotted, parse_path
from gateway.tools.probe.findings import Findings, Level


@dataclass
class FieldCheck:
    written: Schema
    live: Schema  # The same collections, with the fields that the API has shown.
    survey: Survey
    discovery: Discovery
    locales: frozenset[str]
    findings: Findings
    _asked: dict[tuple[str, Path], bool | None] = field(default_factory=dict)

    async def check_declared(self, name: str, declared: list[str] | Mapping[str, Any]) -> None:
        """A collection's own `fields`, in both directions."""
        at = ("collections", name, "fields")
        for index, text in enumerate(declared):
            await self.check(
                Mention((*at, index if isinstance(declared, list) else text), name, parse_path(text))
            )
        found, collection = self.survey.collections.get(name), self.written[name]
        if found is None or not declared:
            return
        gaps = (
            find_gap(self.written, collection, path, self.locales)
            for path, each in found.fields.items()
            if not each.on_request and not found.is_data(path)
        )
        if new := dict.fromkeys(
            dotted(gap.path[: gap.known + 1]) for gap in gaps if gap and not gap.unlisted
        ):
            cause = (
                f"{name} also has {', '.join(new)}; a rule with no `fields`, or with `exclude`, grants them"
            )
            self.findings.add(Level.WARNING, at, cause)

    async def check(self, mention: Mention) -> None:
        gap = find_gap(self.live, self.live[mention.collection], mention.path, self.locales)
        found = self.survey.collections.get(gap.collection.name) if gap else None
        if gap is None or found is None or (found.unreadable and not found.fields):
            return  # What is wrong with the whole collection has been said.
        holder = found.fields.get(gap.holder)
        if holder and holder.kind == "relation":
            self.findings.add(Level.ERROR, mention.at, str(gap))
            return
        in_json = found.is_data(gap.path[: gap.known + 1])
        if found.complete and not gap.unlisted and not in_json:
            self.findings.add(Level.ERROR, mention.at, str(gap))
            return
        key = (found.name, gap.path)
        if key not in self._asked:
            self._asked[key] = None if in_json else await self.discovery.has_field(found, gap.path)
        if self._asked[key] is False and gap.hint:
            self.findings.add(Level.ERROR, mention.at, str(gap))
        elif self._asked[key] is False:
            level = Level.WARNING if self._is_vouched_for(gap) else Level.ERROR
            self.findings.add(level, mention.at, f"{gap}, or hides it from this credential")
        elif self._asked[key] is None:
            self._judge_by_rows(mention, gap, in_json)

    def _is_vouched_for(self, gap: Gap) -> bool:
        return gap.path in self.written[gap.collection.name].fields

    def _judge_by_rows(self, mention: Mention, gap: Gap, in_json: bool) -> None:
        found = self.survey.collections[gap.collection.name]
        what = f"{found.name}.{dotted(gap.path)}"
        has_siblings = any(len(path) > gap.known and path[: gap.known] == gap.holder for path in found.fields)
        if not has_siblings or not found.sampled:
            why = "it lies inside a JSON value" if in_json else "no sampled row shows what is there"
            self.findings.add(Level.UNVERIFIED, mention.at, f"{what}: {why}")
        elif self._is_vouched_for(gap):
            self.findings.add(Level.UNVERIFIED, mention.at, f"{what}: no sampled row has it")
        elif gap.path in gap.collection.write_only and not gap.hint:
            self.findings.add(Level.UNVERIFIED, mention.at, f"{what}: it is write-only")
        else:
            # A field may be missing from a sample; one that is close to another's name is a slip.
            hint = gap.hint
            cause = f"no sampled row of {found.name} has {dotted(gap.path)!r}"
            advice = hint or "; if it is a field, list it under the collection's `fields`"
            self.findings.add(Level.ERROR if hint else Level.WARNING, mention.at, cause + advice)
