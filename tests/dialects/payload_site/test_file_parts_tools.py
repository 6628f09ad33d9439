"""`init` and `check --upstream` notice that the form builder takes attachments."""

from tests.dialects.payload_site.test_block_tools import credential
from tests.tools.discovery.support import check, init
from tests.upstreams.payload_site.site import ROUTES


async def test_init_declares_them_and_check_asks_for_them(payload_site, tmp_path):
    made = await init(payload_site.url, tmp_path, *credential(payload_site))
    declared = {
        name: each["file_parts"] for name, each in made.routes["collections"].items() if "file_parts" in each
    }
    assert declared == {"form-submissions": {"*": "submissionUploads"}}

    without = ROUTES.read_text()
    heading = "  form-submissions:\n"
    with_parts = without.replace(heading, heading + "    file_parts: { cv: submissionUploads }\n", 1)
    for routes, count in ((without, 1), (with_parts, 0)):
        checked = await check(payload_site.url, tmp_path, routes, *credential(payload_site))
        assert sum("file_parts" in line for line in checked.said("not verified")) == count
