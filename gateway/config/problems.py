"""What is wrong with a routes file, and where."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeAlias

from gateway.policy.model.rules import Action, Origin
from gateway.policy.model.values import Path

Location: TypeAlias = tuple[str | int, ...]
Warnings: TypeAlias = Iterator[tuple[Location, str]]


class Mention(NamedTuple):
    """One place in the file that names a field."""

    at: Location
    collection: str
    path: Path


class Comparison(NamedTuple):
    at: Location
    path: Path
    operator: str
    value: Any


class WrittenFilter(NamedTuple):
    at: Location
    collection: str
    written: Mapping[str, Any]
    holder: Path = ()  # For a `when`, the object that its paths start from.
    comparisons: Sequence[Comparison] = ()


@dataclass(frozen=True, slots=True)
class Problem:
    path: Location
    cause: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        if place:
            return f"{place}: {self.cause}" + (f" (at {spell(self.path)})" if self.path else "")
        return f"{spell(self.path)}: {self.cause}" if self.path else self.cause


class ConfigError(Exception):
    """Every problem that was found, one to a line."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)))


@dataclass
class Report:
    """Collects problems, so that one run names them all."""

    file: str | None = None
    lines: dict[Location, int] = field(default_factory=dict)
    # Text that came from the environment, with the `${VAR}` spelling that a message shows in its place.
    expansions: dict[Location, tuple[str, str]] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    # What the compilers have come across, for the checks that run after them.
    mentions: list[Mention] = field(default_factory=list)
    filters: list[WrittenFilter] = field(default_factory=list)
    rules: list[tuple[Location, str, Action, Any]] = field(default_factory=list)  # Each with its RuleSection.
    _muted: list[Location] = field(default_factory=list)

    def add(self, path: Location, cause: str, line: int | None = None) -> None:
        if any(path[: len(muted)] == muted for muted in self._muted):
            return
        problem = Problem(path, cause, self.file, line or self.line(path))
        if path in self.expansions:
            value, written = self.expansions[path]
            problem = replace(problem, cause=cause.replace(repr(value), repr(written)))
        if problem not in self.problems:
            self.problems.append(problem)

    def unknown(self, path: Location, what: str, name: str, known: Iterable[str]) -> None:
        self.add(path, f"unknown {what} {name!r}{did_you_mean(name, known)}")

    def unknown_roles(self, path: Location, names: Iterable[str], known: Collection[str]) -> None:
        for index, name in enumerate(names):
            if name not in known:
                self.unknown((*path, index), "role", name, known)

    def mute(self, path: Location) -> None:
        """Drops later problems at or under the path: they would only echo one that is already named."""
        self._muted.append(path)

    def line(self, path: Location) -> int | None:
        prefixes = (path[:length] for length in range(len(path), -1, -1))
        return next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)

    def origin(self, path: Location, label: str) -> Origin:
        return Origin(label, self.file, self.line(path))

    def error(self) -> ConfigError:
        return ConfigError(sorted(self.problems, key=lambda problem: problem.line or 0))

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()


def did_you_mean(name: str, known: Iterable[str]) -> str:
    by_folded = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def spell(path: Location) -> str:
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{part if part.isprintable() else repr(part)}"
        for part in path
    )
    return "".join(parts).removeprefix(".")
