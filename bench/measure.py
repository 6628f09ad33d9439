"""CPU time, instructions, memory and latency."""

import asyncio
import subprocess
import time
from collections import defaultdict
from pathlib import Path
from random import sample
from typing import NamedTuple

from bench.cases import CALLERS, URLS
from bench.rig import Rig
from tests.upstreams.process import Server

DIRECT = "direct"


class Round(NamedTuple):
    cost: float  # For each request: microseconds of CPU, or instructions.
    upstream_requests: float


Rounds = dict[tuple[str, str], list[Round]]  # By case and proxy.


async def cpu(rigs: list[Rig], checkouts: list[str], rounds: int, requests: int) -> Rounds:
    """Cases and proxies take short turns, so that a slow spell of the machine falls on all of them."""
    runs = [(rig, proxy) for rig in rigs for proxy in rig.proxies]
    for rig, proxy in runs:
        await rig.load(proxy, range(URLS if proxy in checkouts else CALLERS))
    results: Rounds = defaultdict(list)
    for first in range(URLS, URLS + rounds * requests, requests):
        for rig in rigs:
            for proxy in sample(list(rig.proxies), len(rig.proxies)):
                before = cpu_seconds(rig.proxies[proxy])
                await rig.load(proxy, range(first, first + requests))
                spent = cpu_seconds(rig.proxies[proxy]) - before
                asked = len(rig.replay.received)
                results[rig.case.name, proxy].append(Round(spent / requests * 1e6, asked / requests))
    return results


def callgrind(folder: Path) -> list[str]:
    """The command to start a gateway under, for `instructions`."""
    return [
        "valgrind",
        "--tool=callgrind",
        "--instr-atstart=no",
        f"--callgrind-out-file={folder}/callgrind.%p",
    ]


async def instructions(rigs: list[Rig], checkouts: list[str], requests: int, folder: Path) -> Rounds:
    """In user space, with one request at a time. The gateway has seen each caller and URL before."""
    results: Rounds = {}
    for rig in rigs:
        for name in checkouts:
            pid = rig.proxies[name].process.pid
            await rig.load(name, range(CALLERS), connections=1)
            await _tell_callgrind(pid, "instrumentation", "on")
            await rig.load(name, range(URLS, URLS + requests), connections=1)
            asked = len(rig.replay.received)
            await _tell_callgrind(pid, "dump")
            await _tell_callgrind(pid, "instrumentation", "off")
            total = int((folder / f"callgrind.{pid}.1").read_text().rpartition("totals:")[2])
            results[rig.case.name, name] = [Round(total / requests, asked / requests)]
    return results


async def _tell_callgrind(pid: int, *command: str) -> None:
    await asyncio.to_thread(
        subprocess.run, ["vgdb", f"--pid={pid}", *command], check=True, capture_output=True
    )


async def latencies(rig: Rig, gateways: dict[str, Server], seconds: float) -> dict[str, list[float]]:
    """Milliseconds before the real server, one request at a time. `DIRECT` sends what the Lua would."""
    taken: dict[str, list[float]] = {way: [] for way in (DIRECT, *gateways)}
    number, end = 0, time.monotonic() + seconds
    while number < 3 or time.monotonic() < end:
        for way in sample(list(taken), len(taken)):
            caller, url = number % CALLERS, number % URLS
            if way == DIRECT:
                origin, sent = rig.replay.seeded.url, rig.by_hand[rig.variant(caller, url)]
            else:
                origin, sent = gateways[way].url, rig.call(caller, url)
            started = time.perf_counter()
            body = await rig.fetch(origin, sent)
            taken[way].append((time.perf_counter() - started) * 1000)
            # Other cases have written since the recording, so the reply cannot be compared with it.
            if way != DIRECT:
                rig.check_pruned(way, body)
        number += 1
    return {way: times[1:] for way, times in taken.items()}  # The first opens connections and probes.


def cpu_seconds(server: Server) -> float:
    """User and system time of all the process's threads."""
    threads = Path(f"/proc/{server.process.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def memory_mb(server: Server, line: str = "VmRSS") -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition(f"{line}:")[2].split()[0]) / 1024


def reset_peak(server: Server) -> None:
    Path(f"/proc/{server.process.pid}/clear_refs").write_text("5")
