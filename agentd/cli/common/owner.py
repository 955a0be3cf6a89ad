"""Commands that write into an agent's folder."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from agentd.config.file_names import AGENT_FILE
from agentd.errors import ConfigError


@contextmanager
def as_owner_of(folder: Path) -> Iterator[None]:
    """Root acts as the agent's user here, since the agent could not open files that root made."""
    try:
        (folder / AGENT_FILE).stat()
        owner = folder.stat()
    except OSError as error:
        raise ConfigError(
            f"{error.filename}: {error.strerror}. Give one agent's folder, as the user that runs it"
        ) from None
    whole_path = folder.absolute()
    with ExitStack() as stack:
        if sys.platform != "win32" and os.geteuid() == 0 and owner.st_uid != 0:
            stack.callback(os.setegid, os.getegid())
            os.setegid(owner.st_gid)
            stack.callback(os.seteuid, 0)
            os.seteuid(owner.st_uid)
            if not os.access(whole_path, os.W_OK, effective_ids=True):
                raise ConfigError(
                    f"{folder} belongs to user {owner.st_uid}, who cannot reach it by that path. "
                    "Run the command inside the agent's container, or move the folder"
                )
        yield
