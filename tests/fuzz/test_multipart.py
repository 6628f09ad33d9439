"""Multipart bodies, in and out."""

import asyncio
from contextlib import ExitStack
from io import BytesIO

import pytest
from aiohttp.test_utils import make_mocked_request
from hypothesis import given
from hypothesis import strategies as st

from gateway.http.client.capacity import Capacity, Quota
from gateway.http.client.multipart import encode_multipart
from gateway.http.server.body import BodyReader
from gateway.limits import Limits
from gateway.messages import Form, Upload
from tests.fuzz.budget import examples, refusals
from tests.fuzz.calls import BOUNDARY, multipart
from tests.fuzz.values import either, noise, spliced, text, words

_contents = st.lists(either(noise, st.sampled_from([b"\r\n--", b"--\r\n", b"x" * 70_000])), max_size=4)
_HEADER_PIECES = (
    *(
        b"; filename*=UTF-8''%ff",
        b"; filename*=x''a",
        b"; name*0=a",
        b"; name=_charset_",
        b'; name="_charset_"',
    ),
    *(b"\r\nContent-Length: 2", b"\r\nContent-Length: -1", b"\r\nContent-Type: multipart/mixed", b"\r\n x"),
)


def forms(names):
    uploads = st.builds(Upload, names, names, st.just("image/png"), _contents.map(b"".join).map(BytesIO))
    fields = st.lists(st.tuples(names, text), max_size=3)
    return st.builds(Form, fields, st.lists(uploads, max_size=2)).filter(lambda f: f.fields or f.files)


@pytest.fixture(scope="module")
def run():
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        yield runner.run


_REQUEST = make_mocked_request("POST", "/", loop=object())  # Slow to make, quick to clone.


async def read(content_type: str, body: bytes) -> Form:
    request, limits = _REQUEST.clone(headers={"Content-Type": content_type}), Limits()
    with ExitStack() as spool:
        form = await BodyReader(request, limits, Quota(Capacity(), limits), BytesIO(body)).parse(spool)
        for upload in form.files:
            upload.content = BytesIO(upload.content.read())
        return form


async def reread(form: Form) -> Form:
    content_type, length, chunks = encode_multipart(form)
    body = b"".join([chunk async for chunk in chunks])
    assert len(body) == length
    return await read(content_type, body)


def contents(form: Form):
    return [value for _, value in form.fields], [upload.content.getvalue() for upload in form.files]


def names(form: Form):
    files = [(upload.name, upload.filename, upload.content_type) for upload in form.files]
    return [name for name, _ in form.fields], files


@examples(40)
@given(form=forms(st.text("ab. []+@=%'\u00e9\U0001f600", min_size=1, max_size=6)))
def test_a_printed_form_parses_to_the_same_form(run, form):
    again = run(reread(form))
    assert (names(again), contents(again)) == (names(form), contents(form))


@examples(40)
@given(form=forms(text.filter(lambda name: name.strip("/\\"))))
def test_no_name_can_add_a_part_or_change_a_content(run, form):
    with refusals("malformed"):
        assert contents(run(reread(form))) == contents(form)


@pytest.mark.filterwarnings("ignore::aiohttp.multipart.BadContentDispositionHeader")
@pytest.mark.filterwarnings("ignore::aiohttp.multipart.BadContentDispositionParam")
@examples(40)
@given(
    body=spliced(forms(words("a", "b.png")).map(multipart), either(noise, st.sampled_from(_HEADER_PIECES)))
)
def test_a_damaged_body_is_refused_or_can_be_sent_on(run, body):
    with refusals("malformed"):
        form = run(read(f"multipart/form-data; boundary={BOUNDARY}", body))
        assert contents(run(reread(form))) == contents(form)
