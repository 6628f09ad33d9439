"""Runs the benchmark and prints its figures as Markdown."""

import argparse
import os
import shutil
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from bench import cases, data, real_payload, servers, transfers
from bench.cases import AIOHTTP, GATEWAY, LISTS, LUA, NGINX, NO_POLICY, Case, check_reply
from bench.measure import Figures, load, middle
from bench.real_payload import DIRECT, Turn
from bench.spread import with_interval
from tests.upstreams.process import Server

Run = tuple[Case, str]  # With the proxy's name.

COMPARED = [*LISTS.values(), cases.CREATE]
# Cases that are compared with each other are neighbours.
ORDER = [LISTS[1], cases.LARGE_POLICY, LISTS[10], cases.NEW_URLS, cases.CROWD]
ORDER += [cases.PLAIN_REST, cases.TWO_RULES, LISTS[100], LISTS[1000], cases.CREATE]
RATIOS: dict[str, tuple[Run, Run]] = {
    "CPU against nginx + Lua, 100 documents": ((LISTS[100], GATEWAY), (LISTS[100], LUA)),
    "CPU against nginx + Lua, 10 documents": ((LISTS[10], GATEWAY), (LISTS[10], LUA)),
    "No policy against nginx + Lua, 100 documents": ((LISTS[100], NO_POLICY), (LISTS[100], LUA)),
    "No policy against nginx + Lua, 10 documents": ((LISTS[10], NO_POLICY), (LISTS[10], LUA)),
    "CPU for 1,000 documents against 100": ((LISTS[1000], GATEWAY), (LISTS[100], GATEWAY)),
    "CPU with 1,000 roles and 200 collections": ((cases.LARGE_POLICY, GATEWAY), (LISTS[10], GATEWAY)),
}
_MORE_ROUNDS_FOR_RATIOS = 6
_TURNS_AT_PAYLOAD = 240  # For each round.
_SECONDS_TO_MEET_THE_CROWD = 15


def main() -> None:
    options = _options()
    if not shutil.which("wrk") or not shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin"):
        raise SystemExit(
            "The benchmark needs Debian's wrk, nginx-light, libnginx-mod-http-lua and lua-cjson."
        )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="bench-")))
        data.write_replies(folder)
        upstream = stack.enter_context(servers.static_upstream(folder))
        with ExitStack() as proxies:
            runs = _start(upstream, folder, proxies)
            tokens = _warm_up(runs, folder)
            results = _measure(runs, tokens, options.seconds, options.rounds)
            _print_figures(results)
            if not options.quick:
                in_ratios = {run: runs[run] for run in runs if any(run in pair for pair in RATIOS.values())}
                rounds = options.rounds * _MORE_ROUNDS_FOR_RATIOS
                results = _measure(in_ratios, tokens, options.seconds, rounds)
        _print_ratios(results)
        if not options.quick:
            with servers.gateway(folder, data.routes(upstream.url)) as fresh:
                check_reply(GATEWAY, fresh, LISTS[1], prunes=True)
                for direction, added in transfers.added_memory(fresh, folder).items():
                    print(f"| Memory added by a 1 GB {direction} | {added:.1f} MB |")
            _print_latencies(real_payload.latencies(folder, _TURNS_AT_PAYLOAD * options.rounds))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--seconds", type=int, default=1, help="length of one run (default: 1)")
    parser.add_argument(
        "--rounds", type=int, default=7, help="runs of each case; the median counts (default: 7)"
    )
    parser.add_argument("--quick", action="store_true", help="rougher ratios; no Payload, no 1 GB transfers")
    return parser.parse_args()


def _start(upstream: Server, folder: Path, stack: ExitStack) -> dict[Run, Server]:
    """Each case has a gateway of its own, so that the memory is that case's."""
    others = {
        NGINX: stack.enter_context(servers.nginx_proxy(folder, upstream.url, lua=False)),
        AIOHTTP: stack.enter_context(servers.aiohttp_proxy(folder, upstream.url, parses=False)),
        LUA: stack.enter_context(servers.nginx_proxy(folder, upstream.url, lua=True)),
    }
    no_policy = stack.enter_context(servers.aiohttp_proxy(folder, upstream.url, parses=True))
    runs = {}
    for case in ORDER:
        runs |= {(case, name): server for name, server in others.items() if case in COMPARED}
        if case in (LISTS[10], LISTS[100]):
            runs[case, NO_POLICY] = no_policy
        runs[case, GATEWAY] = stack.enter_context(servers.gateway(folder, case.routes(upstream.url)))
    return runs


def _warm_up(runs: dict[Run, Server], folder: Path) -> dict[Case, Path]:
    """Returns the file with each case's tokens."""
    tokens = {case: folder / f"tokens-{number}.txt" for number, case in enumerate(ORDER)}
    for case, path in tokens.items():
        path.write_text("".join(f"{data.token(user, case.role)}\n" for user in range(case.callers)))
        load(runs[case, GATEWAY], case, path, _SECONDS_TO_MEET_THE_CROWD if case is cases.CROWD else 1)
    return tokens


def _measure(
    runs: dict[Run, Server], tokens: dict[Case, Path], seconds: int, rounds: int
) -> dict[Run, list[Figures]]:
    """The runs take turns, so that a slow spell of the machine falls on all of them."""
    results: dict[Run, list[Figures]] = {run: [] for run in runs}
    for _ in range(rounds):
        for (case, name), server in runs.items():
            results[case, name].append(load(server, case, tokens[case], seconds))
            check_reply(name, server, case, prunes=name in (LUA, GATEWAY))
    return results


def _print_figures(results: dict[Run, list[Figures]]) -> None:
    print("| Case | Proxy | CPU per request | Requests/s | p50 | p99 | Memory |\n" + "|---" * 7 + "|")
    for (case, name), rounds in results.items():
        cpu, rate, p50, p99, memory = middle(rounds)
        cells = f"{cpu:,.0f} µs | {rate:,.0f} | {p50:.1f} ms | {p99:.1f} ms | {memory:.0f} MB"
        print(f"| {case.name} | {name} | {cells} |")


def _print_ratios(results: dict[Run, list[Figures]]) -> None:
    """Each is the median of the rounds' own ratios."""
    print("\n| One worker | Measured |\n|---|---|")
    for name, (run, base) in RATIOS.items():
        both = zip(results[run], results[base], strict=True)
        ratios = [ours.cpu_us / theirs.cpu_us for ours, theirs in both]
        print(f"| {name} | {with_interval(ratios, median, '{:.2f}')} |")
    print(f"| Memory, steady | {middle(results[LISTS[100], GATEWAY]).memory_mb:.0f} MB |", flush=True)


def _print_latencies(latencies: dict[int, list[Turn]]) -> None:
    print("\n| Real Payload, 10 documents | Way | p50 | Added |\n|---|---|---|---|")
    for clients, turns in latencies.items():
        for way in (DIRECT, NGINX, NO_POLICY, GATEWAY):
            added = "" if way == DIRECT else with_interval(turns, partial(_added, way), "{:.1%}")
            print(f"| {clients} at a time | {way} | {_p50(way, turns) * 1000:.1f} ms | {added} |")


def _p50(way: str, turns: list[Turn]) -> float:
    return median(turn[way] for turn in turns)


def _added(way: str, turns: list[Turn]) -> float:
    return _p50(way, turns) / _p50(DIRECT, turns) - 1


if __name__ == "__main__":
    main()
