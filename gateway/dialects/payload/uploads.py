"""The files in a write, and `uploadEdits`, which crops an image or moves its focal point."""

from collections.abc import Mapping
from typing import Any

from gateway.dialects import brackets
from gateway.dialects.payload.state import State, Uploads
from gateway.dialects.writes import with_native
from gateway.errors import Reason, Refusal, malformed
from gateway.messages import Pairs, Upload
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.plan import AnyPlan, MissingFields, Plan
from gateway.policy.query.operation import Kind, Operation

DOCUMENT_WRITES = frozenset({Kind.CREATE, Kind.UPDATE, Kind.BULK_UPDATE, Kind.DUPLICATE})
FILE_PART = "file"
_FILE = "filename"
_FOCAL_POINT = ("focalX", "focalY")


def read_files(collection: Collection, files: list[Upload], declared: Mapping[str, str]) -> Uploads:
    """`declared` has, for the name of each further part, the field that it fills."""
    fields = {**declared, FILE_PART: _FILE} if collection.upload else declared
    if collection.upload and sum(upload.name == FILE_PART for upload in files) > 1:
        raise malformed(f"A body may hold one {FILE_PART} part.")
    for upload in files:
        if upload.name not in fields and "*" not in fields:
            raise malformed(f"The file {upload.name!r} is not among the `file_parts` of {collection.name}.")
    return [(fields.get(upload.name) or fields["*"], upload) for upload in files]


def allowed_files(plan: Plan[State]) -> list[Upload]:
    state = plan.operation.native
    return [upload for field, upload in state.uploads if field in plan.files]


def read_edits(operation: Operation, edits: Any) -> tuple[Pairs, tuple[str, ...]]:
    """The parameters, and the fields that they write. A crop is judged as a new file."""
    is_upload = operation.collection and operation.collection.upload
    if not (is_upload and operation.kind in DOCUMENT_WRITES and type(edits) is dict):
        return [], ()  # Payload ignores them.
    edited = (_FILE,) * bool(edits.keys() - {"focalPoint"}) + _FOCAL_POINT * ("focalPoint" in edits)
    return list(brackets.flatten("uploadEdits", edits)), edited


def with_stored_file(plan: AnyPlan, stored: Row) -> AnyPlan:
    """Some releases find the image to edit by the body's `filename` and `url`, which no caller may choose."""
    state: State = plan.operation.native
    if not state.edits or any(field == _FILE for field, _ in state.uploads):
        return plan
    return with_native(plan, stored_file={name: stored[name] for name in (_FILE, "url") if name in stored})


def edit_parameters(plan: Plan[State]) -> Pairs:
    state = plan.operation.native
    if not state.edits or not plan.restricted:
        return state.edits
    if missing := [name for name in state.edited if name not in plan.files]:
        raise MissingFields(*missing)
    if not state.stored_file and not any(upload.name == FILE_PART for upload in allowed_files(plan)):
        raise Refusal(Reason.UNSUPPORTED, "uploadEdits needs a file that you may write, or one row's id.")
    return state.edits
