"""Follows a page as a reader would. test_pages.py gives the conventions."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.docs.blocks import blocks_in
from tests.support.commands import CONFIGS

_SECONDS_FOR_A_BLOCK = 240
_NEXT_COMMAND = "=== next command ==="
# A prompt's line, with any lines that a backslash joins to it.
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


class PageError(Exception):
    """A block does not do what its page says."""


def follow(page, scratch):
    """Raises PageError at the first block that fails."""
    with ExitStack() as cleanup:
        _Reader(page, scratch, cleanup).follow()


def matches(expected, output):
    """Whether `output` holds these words in a row, where `...` stands for anything."""
    output, position = " ".join(output.split()), 0
    for piece in filter(str.strip, f" {expected} ".split("...")):
        pattern = re.escape(" ".join(piece.split()))
        # A word or number may be cut short only by dots that touch it.
        if re.match(r"\s+\w", piece):
            pattern = r"(?<![\w-])(?<!\d\.)" + pattern
        if re.search(r"\w\s+$", piece):
            pattern += r"(?!\w|\.\d)"
        if not (found := re.compile(pattern).search(output, position)):
            return False
        position = found.end()
    return True


class _Reader:
    def __init__(self, page, scratch, cleanup):
        self._page, self._cleanup = page, cleanup
        self._folder, home = scratch.resolve() / "project", scratch / "home"
        shutil.copytree(CONFIGS, self._folder / "configs")
        home.mkdir()
        self._environment = {
            **os.environ,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "COLUMNS": "80",
            # An unmarked install command must fail, and not fetch into the tests' environment.
            "PIP_NO_INDEX": "1",
            "GIT_ALLOW_PROTOCOL": "file",
        }
        # Checked as late as can be, since a scenario may come before the files that it names.
        self._unchecked = {}

    def follow(self):
        blocks = list(blocks_in(self._page))
        for position, block in enumerate(blocks):
            if block.file in self._unchecked or (block.kind in _RUNNERS and not block.file):
                self._check_scenarios()
            with self._blaming(block):
                self._take(block, blocks[position + 1 :])
        self._check_scenarios()

    @contextmanager
    def _blaming(self, block):
        try:
            yield
        except (PageError, ValueError, SyntaxError, subprocess.TimeoutExpired) as error:
            raise PageError(f"{self._page}:{block.line}: {error}") from None

    def _take(self, block, later):
        if block.file:
            self._write(block)
        if block.excuse or block.kind == "text":
            return
        if block.kind == "toml":
            if _is_scenario(tomllib.loads(block.text)) and block.file:
                self._unchecked[block.file] = block
        elif block.kind == "json":
            _parse_json(block.text)
        elif block.kind in _RUNNERS:
            if not (block.file and any(Path(block.file).name in each.text for each in later)):
                _RUNNERS[block.kind](self, block)
        elif not block.file:
            raise PageError(
                f"a block of kind {block.kind!r} cannot be run. Make it `text`, "
                "or put <!-- not run: reason --> on the line before it"
            )

    def _write(self, block):
        path = (self._folder / block.file).resolve()
        if not path.is_relative_to(self._folder):
            raise PageError(f"{block.file} is outside the scratch folder. Give a relative path")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(block.text, encoding="utf-8")

    def _check_scenarios(self):
        while self._unchecked:
            file, block = self._unchecked.popitem()
            with self._blaming(block):
                self._run(["agentd", "check", file], block)

    def run_python(self, block):
        script = self._folder / f"line_{block.line}.py"
        script.write_text(block.text, encoding="utf-8")
        self._run([sys.executable, script], block)

    def run_shell(self, block, script=None):
        stop_at_failure = f"trap 's=$?; [ $s = {block.allowed_status} ] || exit $s' ERR"
        return self._run(["bash", "-Ec", f"{stop_at_failure}\n{script or block.text}"], block)

    def run_console(self, block):
        preamble, *parts = _COMMAND.split(block.text)
        if preamble.strip() or not parts:
            raise PageError("a console block starts with `$ command`")
        commands, expectations = parts[::2], parts[1::2]
        # One shell for the block, so that `cd`, variables and `$?` carry over.
        divider = f"divide() {{ local s=$?; echo '{_NEXT_COMMAND}'; return $s; }}\n"
        script = divider + "\ndivide && :\n".join(commands)
        outputs = self.run_shell(block, script).split(_NEXT_COMMAND)
        for command, expected, output in zip(commands, expectations, outputs, strict=True):
            if not matches(expected, output):
                raise PageError(f"`{command}` should print\n{expected}but printed\n{output}")

    def _run(self, arguments, block):
        # A file, not a pipe: a daemon sent to the background would hold a pipe open.
        with tempfile.TemporaryFile() as log:
            process = subprocess.Popen(
                arguments,
                cwd=self._folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            self._cleanup.callback(_end_group, process)
            status = process.wait(_SECONDS_FOR_A_BLOCK)
            log.seek(0)
            output = log.read().decode(errors="replace")
        if status not in (0, block.allowed_status):
            raise PageError(f"exit status {status}, after\n{output}")
        return output


_RUNNERS = {"sh": _Reader.run_shell, "console": _Reader.run_console, "python": _Reader.run_python}


def _end_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _is_scenario(tables):
    """The public network file has a graph as well, but it has a format number too."""
    return "network" in tables and "format" not in tables and tables.keys() & {"agents", "defaults"}


def _parse_json(text):
    try:
        json.loads(text)
    except ValueError:
        for line in filter(str.strip, text.splitlines()):
            json.loads(line)
