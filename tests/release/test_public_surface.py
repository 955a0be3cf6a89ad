"""A program written against 0.1.0 runs on today's code."""

import ast
import json
from pathlib import Path

PROGRAM = Path(__file__).with_name("program.py")


def test_a_program_that_uses_all_of_the_release_still_runs(old, new):
    offered = json.loads(old.python(PROGRAM.with_name("surface.py")))
    assert old.calls()
    assert "--reach" in offered["commands"]["run"] and "step(step)" in offered["names"]

    new.python(PROGRAM)

    assert set(offered["names"]) - set(_names_in(PROGRAM)) == set()
    used = {}
    for call in new.calls():
        # `up` starts daemons too, but their flags are not the program's.
        if call and "--supervised" not in call:
            used.setdefault("" if call[0].startswith("-") else call[0], set()).update(call)
    assert offered["commands"].keys() - used.keys() == set()
    for command, flags in offered["commands"].items():
        assert set(flags) - used[command] == set(), f"the program's `agentd {command}` lacks these"


def _names_in(program):
    """Spelled as surface.py does. The program calls an Agent `agent`, and a Record `record`."""
    owners = {"agentd": "", "agent": "Agent.", "record": "Record."}

    def is_ours(node):
        return isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in owners

    for node in ast.walk(ast.parse(program.read_text())):
        if is_ours(node):
            yield owners[node.value.id] + node.attr
        elif isinstance(node, ast.Call) and is_ours(node.func):
            yield from (f"{node.func.attr}({keyword.arg})" for keyword in node.keywords)
