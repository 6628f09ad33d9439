"""Writes a function that does what some walks did, row by row and with nothing left to look up.

It follows only the trails that those walks took. A key or verdict that they did not meet makes it give up,
and an object that they did not meet is missing from its count.

Its text is made of the phrases below and numbered names. Keys and operands reach it as arguments.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeAlias

from gateway.policy.bind.scopes import ReadScope
from gateway.policy.model.conditions import Condition
from gateway.policy.model.evaluate import PLAIN, RowTest, simple_parts
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.shortcut.cuts import Cuts
from gateway.policy.shortcut.places import Place, Places, Verdicts
from gateway.policy.shortcut.walk import Trail, Visit

Function: TypeAlias = Callable[..., Cuts | None]

_MAX_ABSENT = 4  # Past this, looking at each key that a row has is quicker than at each that it must lack.
_GIVE_UP = "return None"


class Trace:
    __slots__ = ("_arguments", "_function")

    def __init__(self, visits: Mapping[Trail, Visit], places: Places) -> None:
        writer = _Writer(visits, places)
        self._function = _compiled(writer.text())
        self._arguments = tuple(writer.arguments)

    def through(self, rows: list[Row]) -> Cuts | None:
        return self._function(rows, *self._arguments)


@lru_cache(maxsize=256)
def _compiled(text: str) -> Function:
    """Callers with the same roles come to the same text."""
    names: dict[str, Any] = {"Cuts": Cuts, "PLAIN": PLAIN}
    exec(compile(text, "<trace>", "exec"), names)
    function: Function = names["trace"]
    return function


class _Writer:
    def __init__(self, visits: Mapping[Trail, Visit], places: Places) -> None:
        self._visits = visits
        self._places = places
        self._turns: dict[Trail, list[Any]] = {trail: [] for trail in visits}
        for trail in filter(None, visits):
            self._turns[trail[:-1]].append(trail[-1])
        self._lines: list[str] = []
        self._depth = 1
        self._last: list[str] = []  # Lines for after the loop.
        self._met: list[str] = []  # The lists that gather each place's objects.
        self._steps: list[str] = []
        self.arguments: list[Any] = []

    def text(self) -> str:
        with self._block("for row in rows"):
            self._visit((), "row", "")
        count = " + ".join(f"len({met})" for met in self._met) or "0"
        lines = [
            f"def trace(rows, {', '.join(f'a{number}' for number in range(len(self.arguments)))}):",
            *(f" {name} = []" for name in ("concealed", "uploads", *self._met)),
            *self._lines,
            *self._last,
            f" return Cuts({count}, [{', '.join(self._steps)}], concealed, uploads)",
        ]
        return "\n".join(lines)

    def _visit(self, trail: Trail, each: str, slot: str) -> None:
        """`each` names the object in the text, and `slot` its holder and its key there."""
        authorizer, keys = self._visits[trail]
        if isinstance(authorizer, ReadScope):
            self._document(trail, authorizer, each, slot)
        elif authorizer.field_conditions:
            for onward in self._branches(
                trail,
                [
                    f"{self._given(field_condition)}({each})"
                    for field_condition in authorizer.field_conditions
                ],
            ):
                self._visit(onward, each, slot)
        else:
            self._object(trail, authorizer, keys, each)

    def _document(self, trail: Trail, scope: ReadScope, each: str, slot: str) -> None:
        collection = scope.collection
        if slot:
            self._say(f"key = {each}.get({self._given(collection.conventions.id_field)})")
            self._say(f"if type(key) is not int and not (type(key) is str and key): {_GIVE_UP}")
        tests = [self._test(part.rows, test, collection, each) for test, part in scope.tests]
        for onward in self._branches(trail, tests):
            if not any(onward[-1]):
                self._say(f"concealed.append(({slot}, {self._given(collection)}))")
            elif collection.upload:
                self._say(f"uploads.append({each})")
            self._visit(onward, each, slot)

    def _test(self, condition: Condition, test: RowTest, collection: Collection, each: str) -> str:
        """As in a sweep, a plain value among the accepted ones passes. The test decides on all else."""
        simple, others = simple_parts(condition, collection)
        passes = []
        for key, accepted, _ in [] if others else simple:
            value = f"{each}.get({self._given(key)})"
            if len(accepted) == 1 and type(text := next(iter(accepted))) is str:
                passes.append(f"{value} == {self._given(text)}")
            else:
                its_id = f"key.get({self._given(collection.conventions.id_field)})"
                of_document = f"type(key) is dict and type(key := {its_id}) in PLAIN"
                is_plain = f"type(key := {value}) is int or type(key) is str or {of_document}"
                passes.append(f"({is_plain}) and key in {self._given(accepted)}")
        call = f"{self._given(test)}({each})"
        return f"{' and '.join(passes)} or {call}" if passes else call

    def _branches(self, trail: Trail, tests: list[str]) -> Iterator[Trail]:
        """The caller fills each branch before it asks for the next."""
        for number, test in enumerate(tests):
            self._say(f"verdict{number} = {test}")
        known: list[Verdicts] = self._turns[trail]
        for position, verdicts in enumerate(known):
            same = " and ".join(f"verdict{number} is {bool(each)}" for number, each in enumerate(verdicts))
            with self._block(f"{'elif' if position else 'if'} {same or True}"):
                yield (*trail, verdicts)
        self._say(f"else: {_GIVE_UP}")

    def _object(self, trail: Trail, place: Place, keys: frozenset[str], each: str) -> None:
        if (step := self._places.step(place, keys)) is None:
            return self._say(_GIVE_UP)
        self._met.append(met := f"met{len(self._met)}")
        self._say(f"{met}.append({each})")
        if place.is_open and len(step.absent) <= _MAX_ABSENT:
            for key in step.absent:
                self._say(f"if {self._given(key)} in {each}: {_GIVE_UP}")
        elif place.fields is not None:
            self._last.append(f" if len({self._given(keys)}.union(*{met})) > {len(keys)}: {_GIVE_UP}")
        if step.dropped:
            self._steps.append(f"({met}, {self._given(step)})")
        only_objects = {key for key, below in step.below.items() if below.only_objects}
        for key in sorted(only_objects.union(key for key, _ in self._turns[trail])):
            self._under(trail, key, key in only_objects, each)

    def _under(self, trail: Trail, key: str, only_objects: bool, holder: str) -> None:
        value, member, position = (f"{name}{len(trail)}" for name in ("value", "member", "position"))
        self._say(f"{value} = {holder}.get({(given := self._given(key))})")
        opening = "if"
        if (single := (*trail, (key, False))) in self._visits:
            with self._block(f"if type({value}) is dict"):
                self._visit(single, value, f"{holder}, {given}")
            opening = "elif"
        if (listed := (*trail, (key, True))) in self._visits:
            are_documents = isinstance(self._visits[listed][0], ReadScope)
            loop = f"{position}, {member} in enumerate({value})" if are_documents else f"{member} in {value}"
            with self._block(f"{opening} type({value}) is list"), self._block(f"for {loop}"):
                with self._block(f"if type({member}) is dict"):
                    self._visit(listed, member, f"{value}, {position}")
                if only_objects:
                    self._say(f"elif {member} is not None: {_GIVE_UP}")
            opening = "elif"
        if only_objects:
            self._say(f"{opening} {value} is not None and {value} != []: {_GIVE_UP}")

    def _given(self, value: Any) -> str:
        self.arguments.append(value)
        return f"a{len(self.arguments) - 1}"

    def _say(self, line: str) -> None:
        self._lines.append(" " * self._depth + line)

    @contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self._say(f"{head}:")
        self._depth += 1
        yield
        self._depth -= 1
