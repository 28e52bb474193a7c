"""Ed25519 signatures over a file's checksum."""

import base64
import os
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from surveillance.errors import InputError
from surveillance.settings.sites import KEY_PREFIX, key_bytes

# So that a signature made here stands for nothing else that the key might sign.
_PURPOSE = b"sccs-surveillance look\n"


class Signer:
    def __init__(self, key_file: Path) -> None:
        try:
            key = serialization.load_pem_private_key(key_file.read_bytes(), None)
        except OSError as problem:
            raise InputError(
                f"export.key_file: {key_file} cannot be read: {problem.strerror}; "
                "`surveil export --new-key FILE` makes a key"
            ) from None
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise InputError(
                f"export.key_file: {key_file} is not an Ed25519 private key in PEM form without "
                "a password; `surveil export --new-key FILE` makes one"
            )
        self._key = key

    @property
    def public_key(self) -> str:
        return KEY_PREFIX + base64.b64encode(self._key.public_key().public_bytes_raw()).decode()

    def signature(self, checksum: str) -> str:
        return base64.b64encode(self._key.sign(_PURPOSE + checksum.encode())).decode()


def new_key(key_file: Path) -> Signer:
    """Write a new key that only its owner can read. An existing file is never replaced."""
    pem = Ed25519PrivateKey.generate().private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    try:
        with open(key_file, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(pem)
    except OSError as problem:
        raise InputError(
            f"{key_file} cannot be made: {problem.strerror}; name a new file"
        ) from None
    return Signer(key_file)


def is_signed_by(public_key: str, checksum: str, signature: str) -> bool:
    key = Ed25519PublicKey.from_public_bytes(key_bytes(public_key))
    try:
        key.verify(base64.b64decode(signature, validate=True), _PURPOSE + checksum.encode())
    except (InvalidSignature, ValueError):
        return False
    return True
