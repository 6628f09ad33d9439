"""Measures the gateway on what real servers answered, and prints the figures as Markdown."""

import argparse
import asyncio
import shutil
import sys
from contextlib import AsyncExitStack, ExitStack
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

import uvloop
from aiohttp import ClientSession, DummyCookieJar

from bench import growth, measure, servers, subscribers, transfers
from bench.cases import Case, Failure, Site
from bench.profile import print_profile
from bench.replay import Replay
from bench.report import Report
from bench.rig import Rig, running
from bench.sites import SITES

ROOT = Path(__file__).parents[1]
CACHE = ROOT / ".cache" / "bench"
TRANSFERS = "transfers"
SUBSCRIBERS = "subscribers"
GROWTH = "growth"


def main() -> None:
    options = _options()
    report = Report(list(options.checkouts))
    try:
        for site in SITES:
            if cases := [case for case in site.cases if case.name in options.cases]:
                with TemporaryDirectory(prefix="bench-") as folder:
                    uvloop.run(_run(site, cases, Path(folder), options, report))
        if TRANSFERS in options.cases:
            for name, checkout in options.checkouts.items():
                for direction, added in transfers.added_memory(checkout).items():
                    report.add_limit(f"Memory added by a 1 GB {direction}", name, f"{added:.1f} MB")
        if SUBSCRIBERS in options.cases:
            for name, checkout in options.checkouts.items():
                for what, figure in uvloop.run(subscribers.figures(checkout)).items():
                    report.add_limit(what, name, figure)
        if GROWTH in options.cases:
            _growth(options, report)
    except Failure as failure:
        raise SystemExit(str(failure)) from None
    finally:
        report.print()


def _growth(options: argparse.Namespace, report: Report) -> None:
    too_steep = []
    for name, checkout in options.checkouts.items():
        dimensions, seconds = uvloop.run(growth.figures(checkout, options.rounds))
        for each in dimensions:
            report.add_growth(name, each)
        report.add_limit("The larger import, by the clock", name, f"{seconds:.1f} s")
        too_steep += [each.dimension for each in dimensions if each.ratio > growth.MAX_RATIO]
    if too_steep:
        raise Failure(f"more than {growth.MAX_RATIO} times the CPU: {', '.join(too_steep)}")


async def _run(
    site: Site, cases: list[Case], folder: Path, options: argparse.Namespace, report: Report
) -> None:
    checkouts = list(options.checkouts)
    under = measure.callgrind(folder) if options.instructions else []
    async with AsyncExitStack() as stack:
        session = ClientSession(cookie_jar=DummyCookieJar(), skip_auto_headers=["Accept-Encoding"])
        await stack.enter_async_context(session)
        _say(f"{site.name}: starting")
        seeded = None if options.reuse else stack.enter_context(site.running(folder))
        rigs = []
        for case in cases:
            path = CACHE / f"{case.name}.json"
            replay = Replay(session, seeded, recording=True) if seeded else Replay.load(session, path)
            rig = Rig(session, case, replay)
            rigs.append(
                await stack.enter_async_context(running(rig, site.name, folder, options.checkouts, under))
            )
            if seeded:
                replay.save(path)
        _say(f"{site.name}: measuring")
        if options.profile:
            for rig in rigs:
                await print_profile(rig, checkouts[-1], options.profile, CACHE / f"{rig.case.name}.stacks")
        elif options.instructions:
            rounds = await measure.instructions(rigs, checkouts, options.requests, folder)
            for rig in rigs:
                report.add_instructions(rig, rounds)
        else:
            rounds = await measure.cpu(rigs, checkouts, options.rounds, options.requests)
            for rig in rigs:
                report.add_cpu(rig, rounds)
            if seeded:
                await _before_real_server(site, rigs, folder, options, report)


async def _before_real_server(
    site: Site, rigs: list[Rig], folder: Path, options: argparse.Namespace, report: Report
) -> None:
    seeded = rigs[0].replay.seeded
    routes = servers.routes(site.name, seeded.url, seeded.credential)
    with ExitStack() as stack:
        gateways = {
            name: await asyncio.to_thread(stack.enter_context, servers.gateway(folder, checkout, routes))
            for name, checkout in options.checkouts.items()
        }
        for rig in rigs:
            if not rig.case.against:
                report.add_latencies(rig, await measure.latencies(rig, gateways, 2 if options.quick else 30))


def _options() -> argparse.Namespace:
    every = [case for site in SITES for case in site.cases]
    names = [*(case.name for case in every), TRANSFERS, SUBSCRIBERS, GROWTH]
    parser = argparse.ArgumentParser(
        "python -m bench", description=__doc__, epilog=f"Cases: {' '.join(names)}"
    )
    add, add_mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("cases", nargs="*", metavar="CASE", help="names, or patterns such as 'payload-*' (default: all)")
    add(
        "--gateway",
        action="append",
        type=Path,
        metavar="PATH",
        help="a checkout to measure; repeat to compare",
    )
    add("--quick", action="store_true", help="fewer rounds; no growth, transfers or subscribers unless named")
    add("--reuse", action="store_true", help="replay the last recording: no real server, and so no latency")
    add("--rounds", type=_positive, help="turns of each proxy at each case (default: 30; quick: 5)")
    add("--requests", type=_positive, help="in one turn (default: 100; with --instructions: 20)")
    add_mode("--instructions", action="store_true", help="count them with valgrind, for a busy machine")
    add_mode("--profile", type=_positive, metavar="SECONDS", help="sample the last gateway with py-spy")
    options = parser.parse_args()

    options.rounds = options.rounds or (5 if options.quick else 30)
    options.requests = options.requests or (20 if options.instructions else 100)
    options.checkouts = {str(path): path.resolve() for path in options.gateway or [ROOT]}
    for path in options.checkouts.values():
        if not (path / "gateway" / "__main__.py").exists():
            parser.error(f"{path} is no checkout of the gateway")
    for pattern in options.cases:
        if not any(fnmatch(name, pattern) for name in names):
            parser.error(f"no case matches {pattern}; --help lists them")
    for program, needed in {
        "nginx": True,
        "valgrind": options.instructions,
        "py-spy": options.profile,
    }.items():
        if needed and not shutil.which(program, path=servers.PATH):
            parser.error(f"{program} is not installed; `make bench` installs it")
    if options.cases:
        options.cases = [name for name in names if any(fnmatch(name, each) for each in options.cases)]
    else:
        short = options.quick or options.instructions or options.profile
        options.cases = [case.name for case in every if not case.against] if short else names
    return options


def _positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def _say(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
