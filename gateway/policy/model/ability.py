"""What a caller may do, summed up by collection and action."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from gateway.policy.model.fields import FieldSet
from gateway.policy.model.rules import Action


class Ability(NamedTuple):
    all_rows: bool
    fields: FieldSet  # Those granted on at least some rows.


Abilities: TypeAlias = Mapping[str, Mapping[Action, Ability]]
