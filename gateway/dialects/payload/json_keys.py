"""A rule's test on a key inside a JSON field, where Payload would judge it otherwise than the policy.

The SQL adapters take only plain text there and compare a negated number as text, and brackets carry
nothing but text. Such a test is made here, on fetched rows.
"""

import re

from gateway.dialects.payload.api import Api
from gateway.dialects.payload.shapes import Shapes
from gateway.errors import over_limit
from gateway.limits import Limits
from gateway.messages import Channel
from gateway.policy.model.conditions import NO_ROWS, Condition, NativeFilter, Predicate
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.query.operation import View

_PLAIN_TEXT = re.compile(r"[\w @.+:-]*", re.ASCII)


class JsonKeys:
    """For one request."""

    def __init__(self, api: Api, shapes: Shapes, schema: Schema, limits: Limits, channel: Channel) -> None:
        self._api = api
        self._shapes = shapes
        self._schema = schema
        self._max_rows = limits.id_query_rows
        self._channel = channel

    async def is_misread(self, collection: Collection, test: Predicate) -> bool:
        owner, path = resolve(self._schema, collection, test.path)
        if len(path) == 1 or owner.hop(path) or path[-1] == owner.conventions.block_type:
            return False
        texts = [value for value in test.operands if type(value) is str]
        is_plain = all(map(_PLAIN_TEXT.fullmatch, texts))
        keeps_types = not test.negated or len(texts) == len(test.operands)
        if is_plain and keeps_types and await self._api.reads_json(collection, self._channel):
            return False
        return await self._shapes.is_within_json(owner, path, self._channel)

    async def passing(
        self, collection: Collection, view: View, test: Predicate, within: Condition
    ) -> Condition:
        """The ids of the rows that pass the test, among those that pass `within`, which is lowered."""
        query = [("limit", str(self._max_rows + 1))]
        query += [] if view.is_history else [(f"select[{test.path[0]}]", "true")]
        found = await self._api.rows(collection, view, within, query, self._channel)
        if len(found) > self._max_rows:
            what = f"The number of {collection.name} that one condition is tested on"
            raise over_limit(what, "id_query_rows", self._max_rows)
        passes = compile_condition(test, collection, True)
        ids = [entry.key for entry in found if entry.key is not None and passes(entry.row)]
        return NativeFilter(("id",), "in", ids, envelope=view.is_history) if ids else NO_ROWS
