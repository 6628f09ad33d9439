"""Whom the gateway trusts as its upstream, and the certificate that it shows there."""

import ssl

from gateway.settings import Tls


class TlsError(Exception):
    """The message is for the operator."""


def tls_context(tls: Tls) -> ssl.SSLContext | None:
    """None where the system's defaults apply. Raises TlsError."""
    if tls == Tls():
        return None
    for name, path in (("cert", tls.cert), ("key", tls.key), ("ca", tls.ca)):
        try:
            if path:
                open(path, "rb").close()
        except OSError as error:
            raise TlsError(f"upstream.tls.{name}: cannot read the file: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cafile=tls.ca)
    except OSError:
        raise TlsError("upstream.tls.ca: the file holds no certificate in PEM form") from None
    try:
        if tls.cert:
            context.load_cert_chain(tls.cert, tls.key, password=_refuse_password)
    except OSError:
        raise TlsError("upstream.tls: cert and key are not a certificate and its key in PEM form") from None
    return context


def _refuse_password() -> str:
    """OpenSSL would ask for it on the terminal."""
    raise TlsError("upstream.tls.key: the key is encrypted; give one with no password")
