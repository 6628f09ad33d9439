"""What requests share, for one routes file and beyond it."""

from dataclasses import dataclass

from gateway.engine.locks.table import Locks
from gateway.http.client.capacity import Capacity
from gateway.http.client.client import Upstream
from gateway.http.server.arrival import Arrivals
from gateway.http.server.callers import Callers
from gateway.http.server.cors import CorsMirror
from gateway.http.server.counters import Counters
from gateway.http.server.headers import HeaderRules
from gateway.observe.recorder import Recorder
from gateway.roles.resolver import RoleResolver
from gateway.settings import Settings


@dataclass
class Services:
    settings: Settings
    upstream: Upstream
    resolver: RoleResolver
    # These outlive a reload.
    recorder: Recorder
    capacity: Capacity
    locks: Locks
    counters: Counters

    def __post_init__(self) -> None:
        self.arrivals = Arrivals(self.settings)
        self.callers = Callers(self.settings, self.resolver)
        self.header_rules = HeaderRules(self.settings)
        self.cors = CorsMirror(self.upstream, self.settings)
