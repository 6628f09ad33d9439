"""What requests share, for one routes file and beyond it."""

from dataclasses import dataclass

from gateway.enforce.locks import Locks
from gateway.observe.recorder import Recorder
from gateway.proxy.callers import Callers
from gateway.proxy.cors import CorsMirror
from gateway.proxy.headers import HeaderRules
from gateway.proxy.parsed_reads import ParsedReads
from gateway.roles.directory import Directory
from gateway.settings import Settings
from gateway.upstream.capacity import Capacity
from gateway.upstream.client import Upstream


@dataclass(frozen=True, slots=True)
class Services:
    settings: Settings
    upstream: Upstream
    directory: Directory
    callers: Callers
    header_rules: HeaderRules
    cors: CorsMirror
    parsed_reads: ParsedReads
    # These outlive a reload.
    recorder: Recorder
    capacity: Capacity
    locks: Locks
