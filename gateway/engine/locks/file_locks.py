"""Locks among the workers of one `gateway serve`. The kernel frees those of a worker that dies."""

import fcntl
from collections.abc import Sequence

from gateway.engine.locks.table import Key


class FileLocks:
    """Each key is one of 2**56 bytes of a file, which stays empty: a lock may lie past its end."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    async def try_lock(self, key: Key) -> bool:
        try:
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _offset(key))
        except (BlockingIOError, PermissionError):
            return False
        return True

    async def unlock(self, keys: Sequence[Key]) -> None:
        for key in keys:
            fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, _offset(key))


def _offset(key: Key) -> int:
    return int.from_bytes(key.digest()[:7])
