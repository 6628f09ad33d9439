"""Keeps the gauges of the store, Redis and the gateway's own credentials up to date."""

import asyncio
import math

from gateway.connections.faults import Fault
from gateway.http.client.service_credentials import ServiceCredentials
from gateway.observe.metrics import Metrics
from gateway.roles.backend import RoleBackend

_INTERVAL = 1.0


async def watch(metrics: Metrics, backend: RoleBackend, credentials: ServiceCredentials) -> None:
    while True:
        faults, expiries = backend.faults(), dict[str, float]()
        for held in credentials.by_value.values():  # One key may have several headers.
            faults[held.key] = Fault(held.fault, is_lasting=True) if held.fault else faults.get(held.key)
            expiries[held.key] = min(held.expires, expiries.get(held.key, math.inf))
        for name, fault in faults.items():
            metrics.dependency_up.labels(name).set(fault is None)
            metrics.dependency_misconfigured.labels(name).set(fault is not None and fault.is_lasting)
        for name, expires in expiries.items():
            metrics.credential_expiry.labels(name).set(expires)
        await asyncio.sleep(_INTERVAL)
