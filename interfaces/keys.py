"""CURVE keys on disk, as one folder for each machine. The files are ZeroMQ certificates.

simulator/simulator.key_secret, simulator/allowed/NAME.key
NAME/client.key_secret, NAME/simulator.key
"""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from zmq.auth.certs import create_certificates, load_certificate

from interfaces.errors import InputError

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


class LinkError(InputError):
    """An endpoint or a key that cannot be used."""


def make_keys(folder: Path, clients: Sequence[str]) -> list[Path]:
    """Make keys for new clients, and for the simulator if it has none. Return its folder, then theirs."""
    simulator = folder / "simulator"
    for name in clients:
        if not re.fullmatch(r"\w[\w-]*", name) or name.lower() == simulator.name:
            raise LinkError(f"{name!r}: a client's name is letters, digits and dashes, and not 'simulator'")
        if (folder / name).exists():
            raise LinkError(
                f"{folder / name}: already exists, and keys are never replaced. Choose another name."
            )

    def create(home: Path, name: str) -> None:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        create_certificates(home, name)
        (home / f"{name}.key_secret").chmod(0o600)

    if not (simulator / "simulator.key_secret").exists():
        create(simulator, "simulator")
    (simulator / "allowed").mkdir(exist_ok=True)
    for name in clients:
        create(folder / name, "client")
        shutil.move(folder / name / "client.key", simulator / "allowed" / f"{name}.key")
        shutil.copy(simulator / "simulator.key", folder / name)
    return [simulator, *(folder / name for name in clients)]


def simulator_keys(folder: Path) -> tuple[bytes, bytes]:
    """Return the simulator's public and secret keys."""
    return _read(folder / "simulator.key_secret")


def allowed_clients(folder: Path) -> frozenset[bytes]:
    paths = sorted((folder / "allowed").glob("*.key"))
    if not paths:
        raise LinkError(f"{folder / 'allowed'}: lists no client. Add one with `ascentloop keys`.")
    return frozenset(_read(path)[0] for path in paths)


def client_keys(folder: Path) -> tuple[bytes, bytes, bytes]:
    """Return the client's public and secret keys, and the simulator's public key."""
    return *_read(folder / "client.key_secret"), _read(folder / "simulator.key")[0]


def _read(path: Path) -> tuple[bytes, bytes]:
    try:
        public, secret = load_certificate(path)
    except (OSError, ValueError):
        public, secret = b"", None
    needed = (public, secret or b"") if path.suffix == ".key_secret" else (public,)
    if not all(map(_Z85_KEY.fullmatch, needed)):
        raise LinkError(
            f"{path}: missing, or not a CURVE key. Give this side's folder from `ascentloop keys`."
        )
    return public, secret or b""
