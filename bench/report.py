"""The figures, as Markdown tables."""

from collections import defaultdict
from statistics import median, quantiles

from bench.growth import FACTOR, Growth
from bench.measure import DIRECT, Round, Rounds, memory_mb
from bench.rig import FLOOR, LUA, Rig
from bench.spread import with_interval

Row = dict[str, str]


class Report:
    def __init__(self, checkouts: list[str]) -> None:
        self._checkouts = checkouts
        self._tables: dict[str, list[Row]] = defaultdict(list)

    def add_cpu(self, rig: Rig, rounds: Rounds) -> None:
        case = rig.case
        for name in self._checkouts:
            ours, lua, floor = (rounds[case.name, proxy] for proxy in (name, LUA, FLOOR))
            row = {
                "Size": f"{rig.size / 1000:.1f} kB",
                "CPU": f"{median(each.cost for each in ours):,.0f} µs",
                "Against nginx + Lua": _ratio(ours, lua),
                "No policy against nginx + Lua": _ratio(floor, lua),
                "Against no policy": _ratio(ours, floor),
                "Memory": f"{memory_mb(rig.proxies[name]):.0f} MB",
            }
            self._add_cost(rig, name, rounds, row)

    def add_instructions(self, rig: Rig, rounds: Rounds) -> None:
        for name in self._checkouts:
            self._add_cost(rig, name, rounds, {"Instructions": f"{rounds[rig.case.name, name][0].cost:,.0f}"})

    def add_latencies(self, rig: Rig, taken: dict[str, list[float]]) -> None:
        direct = _percentiles(taken[DIRECT])
        for name in self._checkouts:
            row = {"Requests": str(len(taken[name]))}
            for label, ours in _percentiles(taken[name]).items():
                row[f"Direct {label}"] = f"{direct[label]:.1f} ms"
                row[f"{label} added"] = f"{ours - direct[label]:.1f} ms ({ours / direct[label] - 1:.0%})"
            self._add("In front of the real server", rig.case.name, name, row)

    def add_limit(self, what: str, checkout: str, figure: str) -> None:
        self._add("Limits", what, checkout, {"Measured": figure})

    def add_growth(self, checkout: str, growth: Growth) -> None:
        row = {
            "Sizes": f"{growth.size:,}; {growth.size * FACTOR:,}",
            "CPU": f"{growth.usual * 1000:,.1f} ms; {growth.larger * 1000:,.1f} ms",
            "Ratio": f"{growth.ratio:.1f}\N{MULTIPLICATION SIGN}",
        }
        self._add("Growth", growth.dimension, checkout, row)

    def print(self) -> None:
        for title, rows in self._tables.items():
            print(f"\n{title}\n")
            for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
                print(f"| {' | '.join(cells)} |")

    def _add_cost(self, rig: Rig, name: str, rounds: Rounds, row: Row) -> None:
        case, first = rig.case, self._checkouts[0]
        ours = rounds[case.name, name]
        row["Upstream requests"] = f"{median(each.upstream_requests for each in ours):.1f}"
        if len(self._checkouts) > 1:
            row["Against the first"] = "" if name == first else _ratio(ours, rounds[case.name, first])
        self._add("One worker, for each request", case.name, name, row)
        if (case.against, name) in rounds:
            self.add_limit(
                f"{case.name} against {case.against}", name, _ratio(ours, rounds[case.against, name])
            )

    def _add(self, table: str, case: str, checkout: str, row: Row) -> None:
        which = {"Gateway": checkout} if len(self._checkouts) > 1 else {}
        self._tables[table].append({"Case": case, **which, **row})


def _ratio(ours: list[Round], theirs: list[Round]) -> str:
    """The median of the rounds' own ratios."""
    return with_interval([a.cost / b.cost for a, b in zip(ours, theirs, strict=True)], median, "{:.2f}")


def _percentiles(times: list[float]) -> dict[str, float]:
    return {"p50": median(times), "p99": quantiles(times, n=100, method="inclusive")[-1]}
