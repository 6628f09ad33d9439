"""A dialect that only loads: it has options of its own, and objections."""

from pydantic import Field

from gateway.dialects.base import Dialect, Options
from gateway.policy.model.conditions import Op
from gateway.policy.model.schema import Conventions


class UpstreamOptions(Options):
    page_size: int = 25


class CollectionOptions(Options):
    id_field: str = Field("id", alias="key")


class Toy(Dialect):
    upstream_options = UpstreamOptions
    collection_options = CollectionOptions

    @classmethod
    def conventions(cls, options, traits):
        if traits.name == "reserved":
            raise ValueError("this name is reserved")
        return Conventions(id_field=traits.options.id_field)

    def unsupported_reason(self, collection, test):
        return f"{collection.name} cannot be compared" if test.op is Op.GT else None


Toy.__abstractmethods__ = frozenset()

DIALECT = Toy
