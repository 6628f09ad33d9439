import pytest

from gateway.roles.store.names import spelling_among

FAMILY = "👩\u200d👩\u200d👧"


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        ("Night desk", "Night  desk"),
        ("Café", "Café\u200d"),
        ("Café", "Caf\ufe0fe\u0301"),
        ("Шлюз", "Ш\u200cлюз"),
        ("❤", "❤\ufe0f"),
        ("편집", "편집\u3164"),
    ],
)
def test_a_name_that_looks_the_same_finds_the_stored_role(stored, typed):
    assert spelling_among(typed, [stored]) == stored
    assert spelling_among(typed, [stored, typed]) == typed  # Both may be stored already.


@pytest.mark.parametrize(("stored", "typed"), [("👩👩👧", FAMILY), ("میز", "می\u200cز"), ("Cafe", "Café")])
def test_a_name_that_looks_different_is_another_role(stored, typed):
    assert spelling_among(typed, [stored]) == typed
