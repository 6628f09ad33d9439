"""Prometheus metrics. Every label value comes from the routes file or from a fixed list."""

import os
from functools import cache

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    disable_created_metrics,
    generate_latest,
    multiprocess,
)

from gateway.observe.decision import Decision

# With several workers, prometheus-client keeps each one's values in files in this folder.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]  # They would double the series.
        self._registry = registry = CollectorRegistry()

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"gateway_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"gateway_{name}", text, labels, registry=registry, multiprocess_mode="mostrecent")

        labels = ("mode", "collection", "route", "verdict", "reason", "status")
        self._requests = cache(counter("requests", "Requests, by what was decided.", *labels).labels)
        self._seconds = Histogram(
            "gateway_request_seconds", "Time to answer a request.", buckets=_BUCKETS, registry=registry
        )
        self._upstream_requests = counter("upstream_requests", "Requests to the upstream, look-ups included.")
        self._upstream_seconds = counter("upstream_seconds", "Time spent waiting for the upstream.")
        self._stripped = counter("stripped_writes", "Writes that lost a field.", "mode", "collection")
        self._reloads = counter("reloads", "Attempts to reload the routes file.", "result")
        self._file_is_good = gauge(
            "routes_file_good", "0 while the routes file on disk is not the one in force."
        )
        self.alarms = counter(
            "alarms", "Rows and documents withheld because the routes file does not fit them, and lost locks."
        )
        self.dropped_lines = counter("dropped_log_lines", "Decisions lost to a slow or broken log.")
        self.worker_restarts = counter("worker_restarts", "Workers that died and were replaced.")
        self.shadowed = gauge("shadowed_collections", "Collections whose rules are not enforced.")
        self.dependency_up = gauge("dependency_up", "0 while it cannot be used.", "dependency")
        self.dependency_misconfigured = gauge(
            "dependency_misconfigured", "1 while it has a fault that waiting will not cure.", "dependency"
        )
        self.credential_expiry = gauge(
            "credential_expiry_timestamp_seconds", "When the gateway's own credential ends.", "dependency"
        )
        for result in ("ok", "failed"):
            self._reloads.labels(result)

    def count(self, finished: list[Decision]) -> None:
        totals: dict[Counter, int] = {}
        for decision in finished:
            place = (decision.mode, decision.collection or "")
            reason = decision.refusal.reason.code if decision.refusal else ""
            status = f"{decision.status // 100}xx"
            series = self._requests(*place, decision.route, decision.verdict, reason, status)
            totals[series] = totals.get(series, 0) + 1
            self._seconds.observe(decision.seconds)
            if decision.stripped:
                self._stripped.labels(*place).inc()
        for series, total in totals.items():
            series.inc(total)
        self._upstream_requests.inc(sum([decision.upstream_requests for decision in finished]))
        self._upstream_seconds.inc(sum([decision.upstream_seconds for decision in finished]))

    def loaded(self, good: bool, is_reload: bool = True) -> None:
        self._file_is_good.set(good)
        if is_reload:
            self._reloads.labels("ok" if good else "failed").inc()

    def render(self) -> bytes:
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        of_all_workers = CollectorRegistry()
        multiprocess.MultiProcessCollector(of_all_workers)  # type: ignore[no-untyped-call]
        return generate_latest(of_all_workers)
