"""The states that `record` leaves out of the records, which an agent still needs to resume.

They reach the disk before their record does, in two files by turns. So whichever record is the
last after a crash, one file has its states whole.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from agentd.query.network import Values
from agentd.query.step import Record
from agentd.runtime.disk.files import open_private, sync_folder, write_through, writing
from agentd.runtime.disk.records import encode_record, read_checked, with_checksum

STATE_FILES = ("state-a.dat", "state-b.dat")


def find_omitted(folder: Path, last: Record | None) -> tuple[Path | None, Values]:
    """The file that belongs to this record, and its states."""
    for name in STATE_FILES if last and last.omitted else ():
        kept = read_checked(folder / name)
        if kept and last and (kept.agent, kept.step) == (last.agent, last.step):
            return folder / name, kept.state
    return None, {}


class OmittedStates:
    def __init__(self, folder: Path, needed: Path | None) -> None:
        """Any file but the `needed` one is from a step that has no record, or from another run."""
        self._paths = sorted((folder / name for name in STATE_FILES), key=lambda p: p == needed)
        for path in self._paths:
            if path != needed:
                with suppress(FileNotFoundError):
                    path.unlink()

    def keep(self, record: Record, states: Values) -> None:
        path = self._paths[0]
        is_new = not path.exists()
        with writing(path), open_private(path) as file:
            file.truncate(0)
            line = encode_record(replace(record, results={}, state=states))
            write_through(file, with_checksum(line))
            if is_new:
                sync_folder(path.parent)
        self._paths.reverse()
