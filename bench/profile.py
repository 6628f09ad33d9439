"""Where a gateway's time goes under one case's load, from py-spy's samples."""

import asyncio
import re
import shutil
from collections import Counter
from itertools import count, takewhile
from pathlib import Path

from bench.cases import URLS, Failure
from bench.rig import Rig
from bench.servers import PATH

_SHOWN = 30


async def print_profile(rig: Rig, proxy: str, seconds: int, stacks: Path) -> None:
    """`stacks` keeps the samples with their lines, in the form that flame graph tools read."""
    await rig.load(proxy, range(URLS))
    # Without --gil, a thread that waits for a busy core counts as working. It leaves out most system calls.
    options = ["--gil", "--nonblocking", "--rate=250", f"--duration={seconds}", "--format=raw", f"-o{stacks}"]
    pid = rig.proxies[proxy].process.pid
    spy = await asyncio.create_subprocess_exec(
        shutil.which("py-spy", path=PATH),
        "record",
        f"--pid={pid}",
        *options,
        stdout=asyncio.subprocess.DEVNULL,
    )
    await rig.load(proxy, takewhile(lambda _: spy.returncode is None, count(URLS)))
    if spy.returncode:
        raise Failure("py-spy failed. It needs the right to trace another process.")
    _print_shares(f"{rig.case.name}, {proxy}", stacks)


def _print_shares(title: str, stacks: Path) -> None:
    own, within = Counter(), Counter()
    for line in stacks.read_text().splitlines():
        stack, _, samples = line.rpartition(" ")
        # What lies above the event loop is the same in every sample.
        functions = re.sub(r":\d+\)", ")", stack).rpartition("(asyncio/runners.py);")[2].split(";")
        own[functions[-1]] += int(samples)
        within.update(dict.fromkeys(functions, int(samples)))
    total = own.total()
    print(f"\n{title}: {total} samples, kept in {stacks}")
    for order in (own, within):
        print("\n| Function | Itself | With what it calls |\n|---|---|---|")
        for name, _ in order.most_common(_SHOWN):
            print(f"| {name} | {own[name] / total:.1%} | {within[name] / total:.1%} |")
