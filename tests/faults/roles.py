"""Small networks whose every formula is written twice: for agentd, and in plain Python.

All values are whole numbers, so that a private result must equal the plain one exactly.
"""

import re
from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import prod
from random import Random
from typing import NamedTuple

from agentd.query.arithmetic.intervals import Interval
from agentd.query.network import Member, Network, Variable
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.rules import Rule

CLIQUE = "ab ac ad bc bd cd"
LIMIT = 8
KEY_BITS = 512  # far too short for real use; who says what to whom does not depend on it
# For casts with an `allow` table.
RULES = {
    "x": Rule("total", features=("x", "x^2")),
    "u": Rule("total"),
    "y": Rule("formula"),
    "z": Rule("open"),
}


class Formula(NamedTuple):
    text: str
    plain: Callable  # of the agent's own values and, in a query, those of each neighbour present
    reads: Callable = set  # the roster, given who is present

    @property
    def values(self):
        """The names that it reads of neighbours."""
        return set(re.findall(r"(\w)\[", self.text))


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


def _spread():
    return Formula(
        "sum((x[j] - x)^2 for j in neighbors)",
        lambda own, others: sum((values["x"] - own["x"]) ** 2 for values in others.values()),
    )


def _highest():
    return Formula(
        "max(z[j] for j in neighbors)",
        lambda own, others: max(values["z"] for values in others.values()),
    )


def _times(first, second):
    return Formula(
        f"({first.text})*({second.text})",
        lambda own, others: first.plain(own, others) * second.plain(own, others),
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


def _moving(**queries):
    """Every value changes in every phase, so that a stale one shows."""
    return Phase(queries, _stirred("x", *queries) | _stirred("y", *queries) | _stirred("z", "x"))


# The same under RULES, where a sum of x or u is a total, and z is open.
ROLES_WITH_ALLOW = {
    "idle": lambda a, b: [_moving()],
    "total": lambda a, b: [_moving(q=_total("x"))],
    "two totals": lambda a, b: [_moving(q=_spread(), r=_total("x"))],
    "open": lambda a, b: [_moving(q=_total("z"))],
    "total and product": lambda a, b: [_moving(q=_total("x"), r=_product("y"))],
    "open as a weight": lambda a, b: [_moving(q=_times(_highest(), _product("y")))],
    "total as a weight": lambda a, b: [_moving(q=_times(_total("x"), _total("y")))],
    "three batches": lambda a, b: [_moving(q=_highest(), r=_times(_total("x"), _product("y")))],
    "totals in two phases": lambda a, b: [_moving(q=_total("x")), _moving(r=_spread())],
    "open, then total": lambda a, b: [_moving(q=_highest()), _moving(r=_total("x"))],
    "total, then open": lambda a, b: [_moving(q=_total("x")), _moving(r=_total("z"))],
    "formula, then total": lambda a, b: [_moving(q=_total("y")), _moving(r=_total("x"))],
    "meter": lambda a, b: [_moving(q=_total("u")), _moving(r=_total("x"))],
}


class Cast:
    """`edges` is like "ab bc ca". An agent that `roles` does not name has no query.

    With `allow`, all agents have RULES, but for those to which `allow` gives another access to x.
    """

    def __init__(
        self,
        edges,
        roles,
        *,
        inputs=False,
        pinned=None,
        floors=None,
        grid=None,
        allow=None,
        engine="paillier",
    ):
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
        self._allow = allow
        states = "xy" if allow is None else "xyz"
        variables = dict.fromkeys(states + "u" * inputs, Variable(Interval.between(-LIMIT, LIMIT)))
        members = {
            name: Member(
                around,
                variables,
                self.floors[name],
                self.pinned.get(name, ()),
                {} if allow is None else {value: self.rule(name, value) for value in variables},
            )
            for name, around in self.neighbors.items()
        }
        self.network = Network(
            members,
            precision=2,
            key_bits=KEY_BITS,
            grid=grid,
            has_allow=allow is not None,
            engine=engine,
        )
        known = ROLES if allow is None else ROLES_WITH_ALLOW
        self.phases = {
            name: known[roles.get(name, "idle")](around[0], around[-1])
            for name, around in self.neighbors.items()
        }
        self.states = {
            name: dict(zip(states, (i + 1.0, -2.0 - i, 3.0 - i), strict=False))
            for i, name in enumerate(self.names)
        }
        self.programs = {
            name: Program(name, self._source(name), self.network) for name in self.names
        }

    def rule(self, name, value):
        if self._allow is None:
            return Rule("formula")
        return Rule(self._allow[name]) if value == "x" and name in self._allow else RULES[value]

    def _source(self, name):
        phases = [
            PhaseSource(*({key: f.text for key, f in table.items()} for table in phase))
            for phase in self.phases[name]
        ]
        return Source(self.states[name], inputs={"u": None} if self.inputs else {}, phases=phases)


def reading(name, step):
    return float((ord(name) + 7 * step) % (2 * LIMIT + 1) - LIMIT)


@cache
def random_cast(number, grid=None, engine="paillier"):
    """A ring of 4 to 6 agents with some chords, of whom two or three have queries.

    Those with odd numbers have an `allow` table.
    """
    random, has_allow = Random(f"cast {number}"), number % 2
    names = random.sample("abcdef", random.choice((4, 4, 5, 6)))
    ring = {frozenset((name, names[i - 1])) for i, name in enumerate(names)}
    chords = [pair for pair in combinations(names, 2) if frozenset(pair) not in ring]
    edges = sorted("".join(sorted(pair)) for pair in (*ring, *random.sample(chords, 2)))
    around = {n: [edge.replace(n, "") for edge in edges if n in edge] for n in names}
    inputs = random.random() < 0.3
    known = ROLES_WITH_ALLOW if has_allow else ROLES
    choices = [role for role in known if role != "idle" and (inputs or role != "meter")]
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
    allow = {} if has_allow else None
    if has_allow and may_want_three and not floors and random.random() < 0.5:
        # One member is no cover for the others.
        allow[random.choice(may_want_three)] = random.choice(("formula", "open"))
    return Cast(
        " ".join(edges),
        roles,
        inputs=inputs,
        pinned=pinned,
        floors=floors,
        grid=grid,
        allow=allow,
        engine=engine,
    )
