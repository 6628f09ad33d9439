"""Answers the questions that a decision asks about stored rows."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeAlias, TypeVar

from gateway.errors import Reason, Refusal
from gateway.policy.facts import Facts, LookUp, Record
from gateway.policy.model.schema import Schema

T = TypeVar("T")
Find: TypeAlias = Callable[[LookUp], Awaitable[list[Record]]]

_MAX_ROUNDS = 16


class FactLoader:
    def __init__(self, schema: Schema, find: Find) -> None:
        self.facts = Facts(schema)
        self.find = find

    async def resolve(self, decide: Callable[[], T]) -> T:
        """Runs a decision until it has no open question. Only then does its result or refusal count."""
        for _ in range(_MAX_ROUNDS):
            try:
                result = decide()
            except Refusal:
                if not self.facts.pending:
                    raise
            else:
                if not self.facts.pending:
                    return result
            await all_done([self._answer(question) for question in self.facts.take_questions()])
        raise Refusal(Reason.INTERNAL_ERROR, "The rules need too many rounds of look-ups.")

    async def _answer(self, question: LookUp) -> None:
        try:
            found = await self.find(question)
        except Refusal as refusal:
            # A row that the CMS hides passes no test. "Is there any row?" cannot be answered that way.
            if refusal.reason is not Reason.UPSTREAM_DENIED or question.keys is None:
                raise
            found = []
        self.facts.answer(question, found)


async def all_done(calls: list[Awaitable[T]]) -> list[T]:
    """Runs them side by side. None is left running when one fails."""
    if len(calls) == 1:
        return [await calls[0]]
    results: list[T] = []
    for result in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results
