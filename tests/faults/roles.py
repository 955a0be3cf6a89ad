"""Small networks whose every formula is written twice: for agentd, and in plain Python.

All values are whole numbers, so that a private result must equal the plain one exactly.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import prod
from random import Random
from typing import NamedTuple

from agentd.query.intervals import Interval
from agentd.query.network import Member, Network, Variable
from agentd.query.program import PhaseSource, Program, Source

CLIQUE = "ab ac ad bc bd cd"
LIMIT = 8
KEY_BITS = 512  # far too short for real use; who says what to whom does not depend on it


class Formula(NamedTuple):
    text: str
    plain: Callable  # of the agent's own values and, in a query, those of each neighbour present
    reads: Callable = set  # the roster, given who is present


class Phase(NamedTuple):
    queries: dict
    updates: dict


def _stirred(state, *results):
    """An update that depends on every result, and stays within the bounds."""
    text = " + ".join((state, "5*step", *results))
    return {
        state: Formula(
            f"({text}) % {2 * LIMIT + 1} - {LIMIT}",
            lambda own: (
                (own[state] + 5 * own["step"] + sum(own[r] for r in results)) % (2 * LIMIT + 1)
                - LIMIT
            ),
        )
    }


def _total(name):
    return Formula(
        f"x + sum(3*{name}[j] for j in neighbors)",
        lambda own, others: own["x"] + sum(3 * values[name] for values in others.values()),
    )


def _product(name):
    return Formula(
        f"x*prod({name}[j] for j in neighbors) + sum({name}[j] for j in neighbors)",
        lambda own, others: (
            own["x"] * prod(values[name] for values in others.values())
            + sum(values[name] for values in others.values())
        ),
    )


def _pair(a, b):
    return Formula(
        f'x["{a}"]*x["{b}"]',
        lambda own, others: others[a]["x"] * others[b]["x"],
        lambda present: {a, b} if {a, b} <= set(present) else set(),
    )


def _pair_and_total(a, b):
    """T is 1, but falls to 0 when either of the two is absent."""
    pair, total = _pair(a, b), _total("x")
    return Formula(
        f"{pair.text} + {total.text}",
        lambda own, others: (
            total.plain(own, others) + (pair.plain(own, others) if pair.reads(others) else 0)
        ),
    )


def _asking(state="x", **queries):
    return Phase(queries, _stirred(state, *queries))


# Each gives an agent's phases, from two of its neighbours. Only "meter" needs inputs.
ROLES = {
    "idle": lambda a, b: [_asking()],
    "sum": lambda a, b: [_asking(q=_total("x"))],
    "product": lambda a, b: [_asking(q=_product("x"))],
    "named": lambda a, b: [_asking(q=_pair_and_total(a, b))],
    "two queries": lambda a, b: [_asking(q=_pair(a, b), r=_total("x"))],
    "two phases": lambda a, b: [_asking("y", q=_total("x")), _asking(r=_product("y"))],
    "second phase": lambda a, b: [_asking("y"), _asking(q=_total("y"))],
    "meter": lambda a, b: [_asking(q=_total("u"))],
}


class Cast:
    """`edges` is like "ab bc ca". An agent that `roles` does not name has no query."""

    def __init__(self, edges, roles, *, inputs=False, pinned=None, floors=None, grid=None):
        pairs = edges.split()
        self.names = sorted(set("".join(pairs)))
        self.edges = sorted(tuple(sorted(pair)) for pair in pairs)
        self.neighbors = {
            name: tuple(sorted(pair.replace(name, "") for pair in pairs if name in pair))
            for name in self.names
        }
        self.inputs = inputs
        self.pinned = pinned or {}
        self.floors = dict.fromkeys(self.names, 2) | (floors or {})
        variables = dict.fromkeys(
            "xyu" if inputs else "xy", Variable(Interval.between(-LIMIT, LIMIT))
        )
        members = {
            name: Member(around, variables, self.floors[name], self.pinned.get(name, ()))
            for name, around in self.neighbors.items()
        }
        self.network = Network(members, precision=2, key_bits=KEY_BITS, grid=grid)
        self.phases = {
            name: ROLES[roles.get(name, "idle")](around[0], around[-1])
            for name, around in self.neighbors.items()
        }
        self.states = {name: {"x": i + 1.0, "y": -2.0 - i} for i, name in enumerate(self.names)}
        self.programs = {
            name: Program(name, self._source(name), self.network) for name in self.names
        }

    def _source(self, name):
        phases = [
            PhaseSource(*({key: f.text for key, f in table.items()} for table in phase))
            for phase in self.phases[name]
        ]
        return Source(self.states[name], inputs={"u": None} if self.inputs else {}, phases=phases)


def reading(name, step):
    return float((ord(name) + 7 * step) % (2 * LIMIT + 1) - LIMIT)


@cache
def random_cast(number, grid=None):
    """A ring of 4 to 6 agents with some chords, of whom two or three have queries."""
    random = Random(f"cast {number}")
    names = random.sample("abcdef", random.choice((4, 4, 5, 6)))
    ring = {frozenset((name, names[i - 1])) for i, name in enumerate(names)}
    chords = [pair for pair in combinations(names, 2) if frozenset(pair) not in ring]
    edges = sorted("".join(sorted(pair)) for pair in (*ring, *random.sample(chords, 2)))
    around = {n: [edge.replace(n, "") for edge in edges if n in edge] for n in names}
    inputs = random.random() < 0.3
    choices = [role for role in ROLES if role != "idle" and (inputs or role != "meter")]
    # Only an agent with three neighbours or more can lose one and try again.
    busiest = max(names, key=lambda name: len(around[name]))
    askers = [busiest, *random.sample([n for n in names if n != busiest], random.choice((1, 1, 2)))]
    roles = {name: random.choice(choices) for name in askers}
    pinned = {
        name: tuple(random.sample(around[name], random.choice((1, 2))))
        for name in askers
        if roles[name] != "two queries" and random.random() < 0.3
    }
    may_want_three = [
        name
        for name in names
        if all(len(around[q]) > 2 and roles[q] != "two queries" for q in around[name] if q in roles)
    ]
    floors = {name: 3 for name in may_want_three if random.random() < 0.1}
    return Cast(" ".join(edges), roles, inputs=inputs, pinned=pinned, floors=floors, grid=grid)
