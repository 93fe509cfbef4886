"""A certificate authority for one test run, made with the openssl command."""

import ssl
import subprocess
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Identity:
    certificate: Path
    private_key: Path

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.certificate, self.private_key)
        return context


def _make(folder: Path, name: str, *options: str | Path) -> Identity:
    made = Identity(folder / f"{name}.pem", folder / f"{name}.key")
    request = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    files: list[str | Path] = ["-out", made.certificate, "-keyout", made.private_key]
    command = [*request.split(), "-subj", f"/CN={name}", *files, *options]
    subprocess.run(command, check=True, capture_output=True)
    return made


def new_authority(folder: Path, name: str) -> Identity:
    return _make(folder, name, "-addext", "keyUsage=keyCertSign")


def issue(authority: Identity, name: str, host: str) -> Identity:
    """`host` is a subject alternative name, such as `IP:127.0.0.1`."""
    return _make(
        authority.certificate.parent,
        name,
        *("-CA", authority.certificate, "-CAkey", authority.private_key),
        *("-addext", f"subjectAltName={host}", "-addext", "basicConstraints=CA:FALSE"),
    )
