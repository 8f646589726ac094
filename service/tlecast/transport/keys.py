"""CURVE keys, and the rule that nothing leaves this machine in the clear by accident."""

import ipaddress
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth import create_certificates, load_certificate

from tlecast.errors import InputError, quoted

KeyFile = str | os.PathLike[str]
_KEY_CHARACTERS = 40
"""A CURVE key's 32 bytes in Z85."""


@dataclass(frozen=True)
class Keys:
    """Files made by `tlecast keygen`.

    `key` is one's own secret file. The side that binds lists in `allow` the public files, or folders of
    them, that may connect. The side that connects gives in `server_keys` the public file of each
    endpoint in turn, or one for all. `insecure` permits an endpoint beyond loopback without them.
    """

    key: KeyFile | None = None
    allow: Sequence[KeyFile] = ()
    server_keys: Sequence[KeyFile] = ()
    insecure: bool = False


def make_keys(path: Path) -> tuple[str, str]:
    """Write PATH.key and PATH.key_secret, the second readable by its owner alone."""
    for suffix in (".key", ".key_secret"):
        if (existing := path.with_name(path.name + suffix)).exists():
            raise InputError("exists", f"{existing} exists already; choose another name")
    mask = os.umask(0o077)
    try:
        public, secret = create_certificates(path.parent, path.name)
    finally:
        os.umask(mask)
    Path(public).chmod(0o666 & ~mask)
    return public, secret


def _load(path: KeyFile) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(Path(path))
        if len(public) != _KEY_CHARACTERS or (secret and zmq.curve_public(secret) != public):
            raise ValueError
    except OSError:
        raise InputError("bad_key", f"cannot read the key file {path}") from None
    except (ValueError, zmq.ZMQError):
        raise InputError("bad_key", f"{path} is not a key file; make one with `tlecast keygen`") from None
    return public, secret


def own_pair(keys: Keys) -> tuple[bytes, bytes]:
    if keys.key is None:
        raise InputError("bad_key", "CURVE needs this side's own key too: pass --key NAME.key_secret")
    public, secret = _load(keys.key)
    if secret is None:
        raise InputError("bad_key", f"{keys.key} is a public key; --key needs the .key_secret file")
    return public, secret


def allowed_keys(keys: Keys, endpoint: str) -> frozenset[bytes] | None:
    """The public keys that may connect, or None for a socket without CURVE."""
    if not keys.allow:
        _require_safe(keys, endpoint, "--allow")
        return None
    files = [file for given in map(Path, keys.allow) for file in (given.glob("*.key") if given.is_dir() else [given])]
    if not files:
        raise InputError("bad_key", "--allow names no .key file, so nobody could connect")
    return frozenset(_load(file)[0] for file in files)


def server_keys(keys: Keys, endpoints: Sequence[str]) -> list[bytes | None]:
    if not keys.server_keys:
        for endpoint in endpoints:
            _require_safe(keys, endpoint, "the public key of the other side (--feed-key or --worker-key)")
        return [None] * len(endpoints)
    if len(keys.server_keys) not in (1, len(endpoints)):
        raise InputError("bad_key", f"give one server key, or one for each of the {len(endpoints)} endpoints")
    return [_load(keys.server_keys[index % len(keys.server_keys)])[0] for index in range(len(endpoints))]


def _require_safe(keys: Keys, endpoint: str, needed: str) -> None:
    if "://" not in endpoint:
        raise InputError("bad_endpoint", f"{quoted(endpoint)} is not an endpoint; write it like tcp://127.0.0.1:5555")
    if keys.insecure:
        return
    # Someone who passes a key believes the link is locked.
    if keys.key is not None:
        raise InputError("insecure", f"--key alone does not lock {endpoint}: add {needed}, or pass --insecure")
    if not is_local(endpoint):
        raise InputError(
            "insecure", f"{endpoint} is beyond loopback: pass --key and {needed}, or --insecure to go without"
        )


def is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    host = address.rpartition(";")[2].rpartition(":")[0].strip("[]")
    if scheme in ("ipc", "inproc") or (scheme == "tcp" and host in ("localhost", "lo")):
        return True
    try:
        return scheme == "tcp" and ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
