"""Opens the server's socket, and checks its certificate for HTTPS."""

import ipaddress
import os
import socket
import ssl
from pathlib import Path
from typing import NoReturn

from covidnet.errors import CovidnetError


class Listener:
    """Takes its port at once, so that a mistake in these settings is found before anything is written."""

    def __init__(self, host: str, port: int, certificate: str | Path | None, key: str | Path | None) -> None:
        self.certificate, self.key = (Path(path).expanduser() if path else None for path in (certificate, key))
        _check_certificate(self.certificate, self.key)
        self.socket = _bind(host, port)
        bound, port = self.socket.getsockname()[:2]
        self.is_loopback = ipaddress.ip_address(bound).is_loopback
        name = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else host
        if ":" in name:
            name = f"[{name}]"
        self.address = f"{'https' if certificate else 'http'}://{name}:{port}/"


def _bind(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise CovidnetError(f"--port: expected a number from 0 to 65535, found {port}.")
    if not host:  # which the system would take for every address
        raise CovidnetError("--host is empty. Give 127.0.0.1 for this machine alone, or 0.0.0.0 for all addresses.")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else "this machine has no such address"
        raise CovidnetError(f"Cannot listen on {host}, port {port}: {reason}. Give another --port or --host.") from None


def _check_certificate(certificate: Path | None, key: Path | None) -> None:
    def refuse_passphrase() -> NoReturn:
        raise CovidnetError(f"{key or certificate} is locked with a passphrase. Give a key that has none.")

    if certificate is None:
        if key:
            raise CovidnetError("--key needs --certificate beside it.")
        return
    for flag, path in (("--certificate", certificate), ("--key", key)):
        if path and not (path.is_file() and os.access(path, os.R_OK)):
            raise CovidnetError(f"{flag}: {path} is not a file that can be read.")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, refuse_passphrase)
    except ssl.SSLError as error:
        raise CovidnetError(
            f"Cannot use {certificate} ({error.reason or 'not PEM, or no key'}). Expected a PEM certificate, "
            "with its own private key in the same file or given as --key."
        ) from None
