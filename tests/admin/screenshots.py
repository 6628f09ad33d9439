"""Takes a picture of each screen and state of the editor, in front of the test Payload.

python -m tests.admin.screenshots [DIRECTORY [light|dark|tablet|demo ...]]

`demo` is the picture in the README, docs/editor.png.
"""

import asyncio
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.async_api import expect

from gateway.demo.content import PASSWORD as DEMO_PASSWORD
from tests.admin.browser import DESKTOP, TABLET, Editor, chromium
from tests.admin.support import REQUIRED_TITLE, admin_site, large_schema
from tests.demo.test_demo import demo
from tests.upstreams.payload.cms import running_payload
from tests.upstreams.payload.seed import seed

LOOKS = {"light": ("light", DESKTOP), "dark": ("dark", DESKTOP), "tablet": ("light", TABLET)}
WRITER = {
    "posts": {
        "read": {
            "filter": {"status": "published"},
            "fields": {"exclude": ["internalNotes", "meta.privateNote"]},
        },
        "update": {
            "filter": {"author": "$CURRENT_USER"},
            "fields": ["title", "meta.description"],
            "check": True,
        },
    },
    "media": {"read": True, "create": True},
    "users": {"read": {"fields": ["name"]}},
}


async def tour(editor: Editor, site, shoot) -> None:
    page = editor.page
    await page.goto(editor.url)
    await editor.submit_password("tara", "wrong")
    await shoot("sign-in", page.get_by_role("alert"))
    await editor.sign_in("root")
    await shoot("roles-empty")
    await site.store("Writer", WRITER, "nora", "vera")
    await site.store("Librarian", {"media": {"read": True, "update": True}}, "erin")
    await page.reload()
    await shoot("roles", page.get_by_text("Librarian"))
    await editor.follow("Writer")
    await shoot("role")
    await editor.click("posts", "meta")
    await editor.toggle("Read posts.views", "Create posts.status")
    await shoot("role-edited")
    await page.mouse.wheel(0, 600)
    await shoot("role-scrolled")
    await editor.click("Review and save")
    await shoot("review", editor.dialog)
    await site.store("Writer", {"categories": {"read": True}})
    await editor.click("Save changes")
    await shoot("conflict", page.get_by_text("Someone else"))
    await editor.click("Cancel")
    await page.get_by_role("tab", name="Members").click()
    await shoot("members")
    await editor.click("Add member")
    await shoot("add-member")
    await editor.click("Cancel")
    await page.get_by_role("link", name="Users").click()
    await shoot("leave", editor.dialog)
    await editor.click("Discard and leave")
    await shoot("users", page.get_by_text("nora@example.com"))
    await editor.follow("Nora")
    await editor.box("Role in Bolt").select_option("viewer")
    await shoot("user")
    await editor.follow("Roles")
    await editor.follow("editor")
    await editor.click("posts")
    await shoot("file-role")
    await editor.click("Copy")
    await shoot("copy", editor.dialog)
    await editor.click("Cancel")
    held = asyncio.Queue()
    await page.route("**/other-roles", lambda route: held.put_nowait(route))
    await page.get_by_role("link", name="Roles").first.click()
    route = await held.get()
    await shoot("loading", resolve=False)
    await route.abort()
    await shoot("error", page.get_by_role("alert"))


async def large_tour(editor: Editor, site, shoot) -> None:
    await site.store("Analyst", {f"collection{n:02}": {"read": True} for n in range(0, 50, 3)})
    await editor.sign_in("tara")
    await editor.follow("Analyst")
    await editor.click("collection03")
    await editor.page.mouse.wheel(0, 1200)
    await shoot("large")
    await editor.box("Search collections and fields").fill("field07")
    await shoot("large-search")
    await editor.box("Search collections and fields").fill("nothing")
    await shoot("search-empty")


async def photograph_demo(target: Path) -> None:
    with TemporaryDirectory() as work, demo(work) as (_, output):
        async with chromium() as browser:
            page = await browser.new_page(viewport={"width": 1280, "height": 960}, device_scale_factor=1.5)
            editor = Editor(page, re.search(r"Editor +(\S+)", output)[1])
            await editor.sign_in("olga", DEMO_PASSWORD)
            await editor.follow("Reviewer")
            await editor.click("posts")
            await editor.toggle("Read posts.notes")
            await editor.box("Preview document").select_option(label="Rocket skates")
            await expect(editor.previewed("notes").locator("del").last).to_have_text("Brakes fail")
            await page.mouse.move(0, 0)
            await page.evaluate("scrollTo(0, 0)")
            await page.screenshot(path=target / "editor.png", animations="disabled")


async def main(target: Path, looks: list[str]) -> None:
    if "demo" in looks:
        await photograph_demo(target)
    if not (looks := [look for look in looks if look != "demo"]):
        return
    with TemporaryDirectory() as work, running_payload(Path(work)) as payload:
        await seed(payload)
        async with chromium() as browser:
            for look in looks:
                for walk, piece in ((tour, REQUIRED_TITLE), (large_tour, large_schema())):
                    with TemporaryDirectory() as directory:
                        async with admin_site(payload, Path(directory), piece) as site:
                            await photograph(browser, site, walk, look, target)


async def photograph(browser, site, walk, look: str, target: Path) -> None:
    scheme, viewport = LOOKS[look]
    page = await browser.new_page(color_scheme=scheme, viewport=viewport)
    editor = Editor(page, site.admin_url)

    async def shoot(name, awaited=None, resolve=True):
        if awaited:
            await expect(awaited).to_be_visible()
        if resolve:
            await page.wait_for_timeout(500)
            await expect(page.locator(".skeleton, [aria-busy]")).to_have_count(0)
            await page.wait_for_timeout(300)
        await page.screenshot(path=target / f"{name}-{look}.png")

    try:
        await walk(editor, site, shoot)
    finally:
        print(*editor.faults, sep="\n", end="")
        await page.close()


if __name__ == "__main__":
    asyncio.run(
        main(Path(sys.argv[1] if sys.argv[1:] else "build/screenshots"), sys.argv[2:] or [*LOOKS, "demo"])
    )
