"""The editor in headless Chromium."""

import asyncio
import os
import shutil
from contextlib import asynccontextmanager

from playwright.async_api import Locator, Page, async_playwright, expect

from tests.upstreams.payload.cms import PASSWORD

DESKTOP = {"width": 1360, "height": 900}
TABLET = {"width": 768, "height": 1024}
_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync"]

expect.set_options(timeout=20_000)  # For a busy machine.


@asynccontextmanager
async def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "install Chromium, or name it in CHROMIUM"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_QUIET)
        try:
            yield browser
        finally:
            await browser.close()


class Editor:
    """Finds things as a user does, by role and name. `faults` gathers script errors and outside loads."""

    def __init__(self, page: Page, url: str) -> None:
        self.page, self.url = page, url
        self.faults: list[str] = []
        self.dialog = page.get_by_role("dialog")
        self.preview = page.get_by_role("complementary", name="Preview")
        page.on("pageerror", lambda error: self.faults.append(str(error.stack)))
        page.on("request", lambda sent: sent.url.startswith(url) or self.faults.append(sent.url))
        page.on("console", self._note)

    def _note(self, message) -> None:
        if message.type == "error" and "Failed to load resource" not in message.text:
            self.faults.append(message.text)

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def box(self, name: str) -> Locator:
        return self.page.get_by_label(name, exact=True)

    def rows(self, action: str, collection: str) -> Locator:
        return self.page.get_by_role("group", name=f"{action} rows of {collection}")

    def previewed(self, path: str) -> Locator:
        return self.preview.locator(f'[data-path="{path}"]').first

    @asynccontextmanager
    async def delaying(self, pattern: str):
        """Requests that match wait until the block ends."""
        released = asyncio.Event()

        async def hold(route):
            await released.wait()
            await route.continue_()

        await self.page.route(pattern, hold)
        try:
            yield
        finally:
            released.set()

    async def losing_reply(self, method: str, pattern: str) -> None:
        """The next such request is carried out, and its reply never arrives."""

        async def lose(route):
            if route.request.method != method or lost:
                return await route.fallback()
            lost.append(await route.fetch())
            await route.abort()

        lost = []
        await self.page.route(pattern, lose)

    async def add_condition(self, rows: Locator, field: str, operator: str) -> None:
        await rows.get_by_role("button", name="Add condition").last.click()
        await rows.get_by_label("Field").last.select_option(field)
        await rows.get_by_label("Operator").last.select_option(label=operator)

    async def open_members(self) -> None:
        await self.page.get_by_role("tab", name="Members").click()

    async def click(self, *names: str) -> None:
        for name in names:
            await self.button(name).click()

    async def toggle(self, *names: str) -> None:
        for name in names:
            await self.box(name).click()

    async def states(self, *names: str) -> list[str]:
        read = "box => box.indeterminate ? 'mixed' : box.checked ? 'on' : 'off'"
        return [await self.box(name).evaluate(read) for name in names]

    async def submit_password(self, user: str, password: str = PASSWORD) -> None:
        await self.box("Email").fill(f"{user}@example.com")
        await self.box("Password").fill(password)
        await self.click("Sign in")

    async def sign_in(self, user: str, password: str = PASSWORD) -> None:
        await self.page.goto(self.url)
        await self.submit_password(user, password)
        await expect(self.page.get_by_role("heading", name="Roles", exact=True)).to_be_visible()

    async def follow(self, name: str) -> None:
        await self.page.get_by_role("link", name=name, exact=True).last.click()
        await expect(self.page.get_by_role("heading", name=name, exact=True, level=1)).to_be_visible()

    async def save(self) -> None:
        await self.click("Review and save", "Save changes")
        await expect(self.button("Review and save")).to_be_hidden()

    async def open_role(self, name: str, *expanded: str) -> None:
        """As Acme's admin."""
        await self.sign_in("tara")
        await self.follow(name)
        await self.click(*expanded)
