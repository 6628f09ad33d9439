"""A dialect for a part of json-server 0.17. docs/writing-a-dialect.md explains it."""

from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.errors import Refusal
from gateway.policy.model.schema import Conventions
from gateway.policy.model.values import Id, as_integer

from .filters import TinyFilters
from .layout import TinyLayout
from .routes import TinyRoutes
from .writes import TinyWrites


class Tiny(Dialect):
    steering_headers = frozenset({"x-http-method-override"})
    reserved_params = frozenset({"id_like", "_embed", "_expand", "_sort", "q", "callback"})

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.filters = TinyFilters(setup)
        self.routes = TinyRoutes(setup, self.filters)
        self.layout = TinyLayout()
        self.writes = TinyWrites()

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        if traits.auth or traits.is_global or traits.upload or traits.drafts:
            raise ValueError("this dialect has plain collections only")
        return Conventions(id_field="id", locked=("id",))

    def native_id(self, key: str) -> Id:
        number = as_integer(key)
        return key if number is None else number

    def error_body(self, refusal: Refusal) -> Any:
        return {} if refusal.status == 404 else {"message": refusal.message}


DIALECT = Tiny
