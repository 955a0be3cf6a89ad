"""Seeded formulas over mixed rules: python -m tests.protocol.mixed_rules [COUNT [FIRST_SEED]].

Each is refused when its scenario is loaded, or else real agents give what the oracle does.
"""

import argparse
import json
import re
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import pytest

from agentd.config.scenario import load_scenario
from agentd.errors import ConfigError
from agentd.protocol.messages import Define, DefineOpen, DefineTotal, Refusal
from tests.support.commands import write_scenario
from tests.support.oracle import evaluate
from tests.support.sites import Sites
from tests.support.wiring import Wiring

STEPS = 3
_FEATURES = {
    "p": ["p", "p^2", "abs(p)", "p*q"],
    "q": ["q", "q^2", "abs(q)", "p*q"],
    "v": ["v", "v^2"],
}
# What a rule allows, as a term of a sum over j. Each allows those of the rules before it.
_TERMS = {
    "total": ["X[j]", "g*(X[j] - X)", "(X[j] - X)^2", "X*X[j]/3", "2*X[j] + X[j]^2", "abs(X[j])"],
    "formula": ["w[j]*X[j]", "w[j]*(X[j] - X)^2", "X[j]^3", "g*sin(X[j])"],
    "open": ["sin(X[j] - X)", "max(X[j], g)"],
}
_WHOLES = {
    "total": [
        "sum(p[j]*q[j] for j in neighbors)",
        "sum(X[j] for j in neighbors)/(1 + len(neighbors))",
    ],
    "formula": ["prod(X[j] for j in neighbors)", "X['a']*X['b'] + X['c']", "X['a'] - g*X['b']"],
    "open": ["X['a']", "max(X[j] for j in neighbors)"],
}
_JOINS = ["A + B", "A - g*B", "A*B", "A/(1 + B^2)", "max(A, B)", "tanh(A) + B"]
# Why an absence may cost a step.
_EXCUSES = "privacy floor|min_neighbors|is absent|no neighbour|give no total|one total of the step"


class Case:
    """A hub with three to five owners, whose p and q are readings and whose v is a list."""

    def __init__(self, seed):
        self.seed = seed
        self._random = random = Random(f"mixed rules {seed}")
        self.owners = "abcde"[: random.choice((3, 4, 4, 5))]
        self.usual = {x: random.choice(("total", "total", "formula", "open")) for x in "pqv"}
        self.access = {name: dict(self.usual) for name in self.owners}
        for _ in range(random.choice((0, 1, 1, 2, 3))):
            access = random.choice(("none", *("total", "formula", "open") * 3))
            self.access[random.choice(self.owners)][random.choice("pqv")] = access
        self.own = {"p": self._number(), "q": self._number(), "v": self._list()}
        self.params = {"g": self._number(), "w": {name: self._number() for name in self.owners}}
        self.lists = {name: self._list() for name in self.owners}
        self.readings = {
            name: [{"p": self._number(), "q": self._number()} for _ in range(STEPS)]
            for name in self.owners
        }
        self.absent = [[], *(sorted(random.sample(self.owners, count)) for count in (1, 2))]
        self.phases = [{"r0": self._formula()}]
        if random.random() < 0.2:
            self.phases[0]["r1"] = self._formula()
        if random.random() < 0.25:
            self.phases.append({"r2": f"r0 + {self._formula()}"})
        self.shares = random.choice(("prf", "prf", "direct"))

    def write(self, folder):
        """Writes the readings, and returns the scenario's text."""
        edges = json.dumps([["hub", name] for name in self.owners])
        lines = ["[network]", f"edges = {edges}", "key_bits = 1024", f"steps = {STEPS}"]
        lines += [f'shares = "{self.shares}"', "[bounds]", *(f"{x} = [-4, 4]" for x in "pqv")]
        for name in self.owners:
            rows = (
                f"{'' if name in absent else row['p']},{row['q']}\n"
                for row, absent in zip(self.readings[name], self.absent, strict=True)
            )
            (folder / f"{name}.csv").write_text("p,q\n" + "".join(rows))
            lines += [f"[agents.{name}]", f'input = "{name}.csv"']
            # An agent reads only the columns that somebody uses.
            lines += [f"state.v = {list(self.lists[name])}", "state.s = 0", 'update.s = "p + q"']
            lines += [f"allow.{x} = {_rule(x, access)}" for x, access in self.access[name].items()]
        lines += ["[agents.hub]", *(f"state.{x} = {json.dumps(v)}" for x, v in self.own.items())]
        lines += [f"params.g = {self.params['g']}"]
        lines += [f"params.w.{name} = {weight}" for name, weight in self.params["w"].items()]
        for phase in self.phases:
            lines += ["[[agents.hub.phases]]", *(f'query.{r} = "{t}"' for r, t in phase.items())]
        return "\n".join(lines)

    def check(self, records):
        """Takes the hub's records as JSON, and counts their outcomes."""
        assert [record["absent"] for record in records] == self.absent
        counts = Counter()
        for record, absent in zip(records, self.absent, strict=True):
            counts[record["status"] + " with absent" * bool(absent)] += 1
            if record["status"] != "ok":
                assert self._may_skip(absent), record
                assert re.search(_EXCUSES, record["reason"]), record
                continue
            neighbors = {
                name: self.readings[name][record["step"]] | {"v": self.lists[name]}
                for name in self.owners
            }
            known = self.own | self.params
            for name, text in (query for phase in self.phases for query in phase.items()):
                known[name] = right = evaluate(text, known, neighbors, absent)
                # To the oracle, a sum of no lists is a number.
                if absent and isinstance(whole := records[0]["results"][name], list):
                    right = right if isinstance(right, tuple) else (right,) * len(whole)
                right = [*map(float, right)] if isinstance(right, tuple) else float(right)
                assert record["results"][name] == pytest.approx(right, rel=1e-8, abs=1e-6), text
        return counts

    def _may_skip(self, absent):
        """Two owners are enough, where all have the same rules and none is named."""
        is_even = all(access == self.usual for access in self.access.values())
        is_plain = is_even and "'a'" not in " ".join(
            t for phase in self.phases for t in phase.values()
        )
        return absent and not (is_plain and len(self.owners) - len(absent) >= 2)

    def _number(self):
        return self._random.randint(-4000, 4000) / 1000

    def _list(self):
        return tuple(self._number() for _ in range(3))

    def _formula(self):
        random = self._random
        if random.random() < 0.3:
            return self._part()
        parts = {letter: f"({self._part()})" for letter in "AB"}
        join = random.choice(_JOINS[:3] * 2 + _JOINS[3:])
        return re.sub("[AB]", lambda found: parts[found[0]], join)

    def _part(self):
        """Mostly what the usual rule for its value allows."""
        random = self._random
        value = random.choice("ppqqv")
        levels = list(_TERMS)
        most = 2 if random.random() < 0.1 else levels.index(self.usual[value])
        level = levels[random.choice((most, random.randint(0, most)))]
        if random.random() < 0.3:
            return random.choice(_WHOLES[level]).replace("X", value)
        condition = " if j != 'a'" * (random.random() < 0.15)
        term = random.choice(_TERMS[level]).replace("X", value)
        return f"sum({term} for j in neighbors{condition})"


def _rule(value, access):
    if access != "total":
        return f'"{access}"'
    return f'{{ as = "total", features = {json.dumps(_FEATURES[value])} }}'


def compiled(case, folder):
    """Each agent's program, or None if the rules or the language do not allow a query."""
    try:
        return load_scenario(write_scenario(folder, case.write(folder))).programs
    except ConfigError as error:
        if "query.r" not in str(error):
            raise
    return None


def in_memory(case, folder):
    if (programs := compiled(case, folder)) is None:
        return Counter(refused=1)
    wiring = Wiring(programs, steps=STEPS, shares=case.shares)
    for name in case.owners:
        _feed(wiring.agents[name], name, case)
    wiring.run()
    assert wiring.finished
    assert not wiring.drops
    counts = case.check([record.to_json() for record in wiring.records["hub"]])
    return counts + Counter(["ran", *_ways_of_reading(case, wiring.transcript)])


def through_daemons(case, folder):
    with Sites(folder, case.write(folder)) as sites:
        sites.run()
        return case.check(sites["hub"].records())


def _feed(agent, name, case):
    supply = agent.supply

    def feeding(_, now):
        step = agent.step_number
        supply({} if name in case.absent[step] else case.readings[name][step], now)

    agent.supply = feeding


def _ways_of_reading(case, transcript):
    """An honest querier asks each owner only what its rules allow, so none has to refuse."""
    ways = defaultdict(set)
    for _, owner, message in transcript:
        assert not isinstance(message, Refusal), message.reason
        if isinstance(message, DefineOpen):
            way, texts, allowed = "open", message.values, {"open"}
        elif isinstance(message, DefineTotal):
            way, texts, allowed = "total", [message.feature], {"total", "formula", "open"}
        elif isinstance(message, Define):
            own = (entries for name, entries in message.shape.parts() if name == owner)
            texts = [message.shape.features[index] for entries in own for index, _ in entries]
            way, allowed = "formula", {"formula", "open"}
        else:
            continue
        ways[way] |= {case.access[owner][x] for x in re.findall(r"\b[pqv]\b", " ".join(texts))}
        assert ways[way] <= allowed
    return [*(f"with {way}" for way in ways), *["in all three ways"] * (len(ways) == 3)]


def main():
    parser = argparse.ArgumentParser(prog="scripts/mixed-rules", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=5000)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("--daemons-every", type=int, default=100, metavar="N", help="0 for never")
    arguments = parser.parse_args()
    counts, every = Counter(failed=0), arguments.daemons_every
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        with TemporaryDirectory() as folder:
            try:
                counts.update(found := in_memory(Case(seed), Path(folder)))
                if found["ran"] and every and (counts["ran"] - 1) % every == 0:
                    through_daemons(Case(seed), Path(folder))
                    counts["also through daemons"] += 1
            except Exception as error:
                if arguments.count == 1:
                    raise
                print(f"{error!r}. Replay it with: scripts/mixed-rules 1 {seed}", flush=True)
                counts["failed"] += 1
    totals = ", ".join(f"{number:,} {name}" for name, number in counts.items())
    print(f"{totals}; {time.process_time():.0f} s of CPU")
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
