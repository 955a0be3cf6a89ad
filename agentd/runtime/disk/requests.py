"""How a local command asks a running daemon for something: by a file in its folder.

So just those who may write to the folder can ask, and it takes no socket, signal or process id,
none of which reaches into every container. Whoever removes a request decides its fate: the daemon
by carrying it out, or the command by taking it back.
"""

import json
import secrets
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from agentd.errors import AgentdError, ConfigError, RunError
from agentd.runtime.disk.files import open_private, write_all, writing

REQUESTS_FOLDER = "requests"
SET, RELOAD = "set", "reload"
PATIENCE_SECONDS = 30.0
_POLL_SECONDS = 0.05
_MOST_BYTES = 1 << 22

# Takes a request's body as a JSON value, and gives the answer as one, or a Future of it. It refuses
# by raising.
Handler = Callable[[Any], Any]


def ask(folder: Path, kind: str, body: Any) -> Any:
    """Returns the handler's answer, or raises what it raised."""
    request = folder / REQUESTS_FOLDER / f"{secrets.token_hex(8)}.request"
    reply = request.with_suffix(".reply")
    # A command that is killed leaves its request behind, and no later daemon may carry that out.
    content = {"kind": kind, "body": body, "expires": time.time() + PATIENCE_SECONDS}
    with writing(request.parent):
        request.parent.mkdir(0o700, exist_ok=True)
        _publish(request, content)
    try:
        _wait_for(reply)
    finally:
        was_taken = not _remove(request)
    if not was_taken:
        raise RunError(
            f"{folder}: the agent did not answer, and nothing was changed. It is frozen, or of "
            "release 0.1: stop it, and try again"
        )
    if not _wait_for(reply):
        raise RunError(f"{folder}: the agent took the request, but did not answer. Look at its log")
    outcome = json.loads(reply.read_bytes())
    _remove(reply)
    if "error" in outcome:
        raise (ConfigError if outcome["is_wrong_call"] else RunError)(outcome["error"])
    return outcome["answer"]


def answer_requests(folder: Path, handlers: Mapping[str, Handler]) -> None:
    """Answers those that wait. A request that cannot be read or answered stops nothing."""
    try:
        paths = sorted((folder / REQUESTS_FOLDER).iterdir())
    except OSError:
        return
    for path in paths:
        with suppress(OSError):
            if path.suffix == ".request":
                _answer(path, handlers)
            elif time.time() - path.stat().st_mtime > 2 * PATIENCE_SECONDS:
                path.unlink()


def _answer(path: Path, handlers: Mapping[str, Handler]) -> None:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES)
    path.unlink()
    _reply(path.with_suffix(".reply"), partial(_carry_out, content, handlers))


def _reply(path: Path, get_answer: Callable[[], Any]) -> None:
    try:
        answer = get_answer()
        if isinstance(answer, Future):
            return answer.add_done_callback(lambda _: _reply(path, answer.result))
        outcome = {"answer": answer}
    except CancelledError:
        outcome = {"error": "the agent has stopped", "is_wrong_call": False}
    except AgentdError as error:
        outcome = {"error": str(error), "is_wrong_call": isinstance(error, ConfigError)}
    with suppress(OSError):
        _publish(path, outcome)


def _publish(path: Path, content: dict[str, Any]) -> None:
    """Whole or not at all. It need not outlast a power cut, and so does not wait for the disk."""
    draft = path.with_suffix(".new")
    with open_private(draft) as file:
        write_all(file, json.dumps(content).encode())
    draft.replace(path)


def _carry_out(content: bytes, handlers: Mapping[str, Handler]) -> Any:
    try:
        request = json.loads(content)
    except (ValueError, RecursionError):
        request = None
    match request:
        case {"expires": float(expires)} if time.time() > expires:
            raise RunError("the request reached the agent too late, and nothing was changed")
        case {"kind": str(kind), "body": body, "expires": float()} if kind in handlers:
            return handlers[kind](body)
    raise ConfigError("the agent does not know this request. Use the release that it runs")


def _wait_for(path: Path) -> bool:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not path.exists():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def _remove(path: Path) -> bool:
    try:
        path.unlink()
    except FileNotFoundError:
        return False
    return True
