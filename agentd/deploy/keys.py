"""An operator's own key, and the public entry that the other sites need for it."""

import os
from pathlib import Path

from agentd.config.address import Address
from agentd.config.fields import certificate_text
from agentd.config.file_names import KEY_FILE
from agentd.crypto.identity import Identity
from agentd.readers.place import Place
from agentd.runtime.disk.files import open_private, sync_folder, write_through


def create_key(folder: Path) -> Identity:
    """Writes a new key into `folder`, which may exist, or raises ConfigError and writes none."""
    identity, path = Identity.generate(), folder / KEY_FILE
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        _write_new(path, identity.to_pem())
    except OSError as error:
        if os.path.lexists(path):
            raise Place(path).error(
                "this exists already, and keys are never overwritten. Add --show to print its "
                "public entry again; to replace the key, move the file away first"
            ) from None
        raise Place(folder).error(
            f"cannot write a key here ({error.strerror}). Choose another folder"
        ) from None
    except UnicodeEncodeError:
        raise Place(folder).error(
            "this system's locale cannot spell the name as a folder. Set PYTHONUTF8=1"
        ) from None
    return identity


def _write_new(path: Path, content: bytes) -> None:
    file = open_private(path, os.O_EXCL)
    try:
        with file:
            # Its entry is about to be handed out, so a power cut must not take the key back.
            write_through(file, content)
        sync_folder(path.parent)
    except OSError:
        path.unlink()
        raise


def public_entry(name: str, identity: Identity, address: Address | None) -> str:
    """A table for network.toml. With no address, a comment stands where one would go."""
    import tomli_w

    entry = {} if address is None else {"address": str(address)}
    entry["certificate"] = certificate_text(identity.certificate)
    text = tomli_w.dumps({"agents": {name: entry}})
    return text if address else f'{text}# address = "HOST:PORT"\n'
