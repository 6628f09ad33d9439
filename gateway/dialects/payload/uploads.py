"""The files in a write, and `uploadEdits`, which crops an image or moves its focal point."""

from collections.abc import Mapping
from typing import Any

from gateway.dialects import brackets
from gateway.dialects.payload.state import State
from gateway.errors import Reason, Refusal, malformed
from gateway.messages import Pairs, Upload
from gateway.policy.model.values import Row
from gateway.policy.plan import MissingFields, Plan
from gateway.policy.query.operation import Kind, Operation

FILE_PART = "file"
_FILE = "filename"
_FOCAL_POINT = ("focalX", "focalY")


def read_files(operation: Operation[State], files: list[Upload], declared: Mapping[str, str]) -> None:
    """`declared` has, for the name of each further part, the field that it fills."""
    assert operation.collection is not None
    state = operation.native
    fields = {**declared, FILE_PART: _FILE} if operation.collection.upload else declared
    if operation.collection.upload and sum(upload.name == FILE_PART for upload in files) > 1:
        raise malformed(f"A body may hold one {FILE_PART} part.")
    for upload in files:
        field = fields.get(upload.name) or fields.get("*")
        if field is None:
            name = operation.collection.name
            raise malformed(f"The file {upload.name!r} is not among the `file_parts` of {name}.")
        state.uploads.append((field, upload))


def allowed_files(plan: Plan[State]) -> list[Upload]:
    state = plan.operation.native
    return [upload for field, upload in state.uploads if field in plan.files]


def read_edits(operation: Operation[State], edits: Any) -> None:
    """A crop is judged as a new file, and a focal point as a write of its two fields."""
    state = operation.native
    if not (operation.collection and operation.collection.upload and type(edits) is dict):
        return  # Payload ignores them.
    if operation.kind in (Kind.CREATE, Kind.UPDATE, Kind.BULK_UPDATE, Kind.DUPLICATE):
        state.edits = list(brackets.flatten("uploadEdits", edits))
        state.edited = (_FILE,) * bool(edits.keys() - {"focalPoint"}) + _FOCAL_POINT * ("focalPoint" in edits)


def note_stored_file(plan: Plan[State], stored: Row) -> None:
    """Some releases find the image to edit by the body's `filename` and `url`, which no caller may choose."""
    state = plan.operation.native
    if state.edits and not any(field == _FILE for field, _ in state.uploads):
        state.stored_file = {name: stored[name] for name in (_FILE, "url") if name in stored}


def edit_parameters(plan: Plan[State]) -> Pairs:
    state = plan.operation.native
    if not state.edits or not plan.restricted:
        return state.edits
    if missing := [name for name in state.edited if name not in plan.files]:
        raise MissingFields(*missing)
    if not state.stored_file and not any(upload.name == FILE_PART for upload in allowed_files(plan)):
        raise Refusal(Reason.UNSUPPORTED, "uploadEdits needs a file that you may write, or one row's id.")
    return state.edits
