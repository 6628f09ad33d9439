"""Takes each finished request to the decision log and the metrics."""

import asyncio
import logging
import time
from datetime import UTC, datetime

from cachetools import TTLCache

from gateway import jsonio
from gateway.observe.decision import Decision
from gateway.observe.metrics import Metrics
from gateway.observe.sink import Sink

_alarms = logging.getLogger("gateway.alarm")

_DELAY = 0.005


class Recorder:
    def __init__(self, metrics: Metrics) -> None:
        self.metrics = metrics
        self._destination: str | None = None
        self._sink: Sink | None = None
        self._finished: list[Decision] = []
        self._recent_alarms: TTLCache[str, bool] = TTLCache(1000, 60)

    def log_to(self, destination: str | None) -> None:
        """Raises OSError, and then goes on as before. Blocks while the old log is flushed."""
        if destination == self._destination:
            return
        old = self._sink
        self._sink = Sink(destination, self.metrics.dropped_lines.inc) if destination else None
        self._destination = destination
        if old:
            old.close()

    def record(self, decision: Decision) -> None:
        """Queues the decision for `flush`. A batch costs less, and the reply is not held up."""
        if not self._finished:
            asyncio.get_running_loop().call_later(_DELAY, self.flush)
        decision.seconds = time.perf_counter() - decision.started
        self._finished.append(decision)

    def flush(self) -> None:
        finished, self._finished = self._finished, []
        self.metrics.count(finished)
        if sink := self._sink:
            now = datetime.now(UTC).isoformat()  # Only orjson prints a datetime, and it refuses a huge id.
            for decision in finished:
                for item in decision.items:
                    item.status, item.seconds = decision.status, decision.seconds
                    sink.write(jsonio.dumps(item.as_record(now)) + b"\n")
                sink.write(jsonio.dumps(decision.as_record(now)) + b"\n")

    def alarm(self, text: str) -> None:
        """Counts an alarm, and logs the same one at most once a minute."""
        self.metrics.alarms.inc()
        if text not in self._recent_alarms:
            self._recent_alarms[text] = True
            _alarms.warning("%s", text if text.isprintable() else ascii(text))
