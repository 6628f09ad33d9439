"""Why a server cannot be used, in words that quote neither its URL nor a value."""

import logging
import ssl
from collections.abc import Iterator
from typing import NamedTuple

log = logging.getLogger("gateway.roles")


class Fault(NamedTuple):
    cause: str
    is_lasting: bool = False  # Waiting will not cure it.

    def report(self, server: str) -> None:
        if self.is_lasting:
            log.error("%s cannot be used: %s", server, self.cause)
        else:
            log.warning("%s is not answering (%s)", server, self.cause)


def chain(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that led to it."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def tls_fault(error: BaseException, option: str) -> Fault | None:
    """`option` is how the URL names a certificate authority."""
    if any(isinstance(each, ssl.SSLCertVerificationError) for each in chain(error)):
        return Fault(f"its certificate is for another host, or its authority is missing from {option}", True)
    return None
