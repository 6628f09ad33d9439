"""What the import contracts cannot see: that no dialect words a refusal of permission."""

import ast
from pathlib import Path

import gateway.dialects
from gateway.errors import Reason

# These tell of the upstream or of a missing token, whatever the caller's rules are.
NOT_ABOUT_RULES = {"UNSUPPORTED", "UPSTREAM_DENIED", "CREDENTIAL_REQUIRED"}
DENIALS = {reason.name for reason in Reason if reason.status in (401, 403)} - NOT_ABOUT_RULES


def denials_in(source):
    """The reasons that the code names. Comparing with one, to shape an error's body, does not count."""
    tree = ast.parse(source)
    comparisons = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
    compared = {inner for node in comparisons for inner in ast.walk(node)}
    named = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and node not in compared)
    return {node.attr for node in named} & DENIALS


def test_a_built_refusal_is_found_and_a_compared_reason_is_not():
    assert denials_in("raise Refusal(Reason.FIELD_DENIED, 'No.')") == {"FIELD_DENIED"}
    assert denials_in("shaped = refusal.reason is Reason.FIELD_DENIED") == set()


def test_no_dialect_builds_a_permission_refusal():
    files = list(Path(gateway.dialects.__file__).parent.rglob("*.py"))
    assert len(files) > 50
    assert {str(file): found for file in files if (found := denials_in(file.read_text()))} == {}
