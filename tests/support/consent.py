"""Networks with an `allow` table, made without files."""

from agentd.query.arithmetic.intervals import Interval
from agentd.query.network import Member, Network, Variable, length_of
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.rules import Rule

HUB = "hub"
TOTAL, FORMULA, OPEN = Rule("total"), Rule("formula"), Rule("open")


def total_of(*features, **keys):
    return Rule("total", features=features, **keys)


def star_network(states, rules, *, own_rules=None, bounds=None, pinned=(), **settings):
    """The hub is linked to all others. `own_rules` win over `rules`; `bounds` are by agent."""
    owners = tuple(name for name in states if name != HUB)
    members = {
        name: Member(
            neighbors=owners if name == HUB else (HUB,),
            variables={
                key: Variable(
                    Interval.between(*(bounds or {}).get(name, (-100, 100))), length_of(value)
                )
                for key, value in state.items()
            },
            pinned=tuple(pinned) if name == HUB else (),
            rules=rules | (own_rules or {}).get(name, {}),
        )
        for name, state in states.items()
    }
    return Network(members, **{"key_bits": 1024, "has_allow": True, **settings})


def star_programs(phases, states, network, params=None):
    """`phases` is one query, called q, or a list of tables of queries."""
    phases = [{"q": phases}] if isinstance(phases, str) else phases
    sources = {name: Source(state) for name, state in states.items()}
    sources[HUB] = Source(states[HUB], params or {}, phases=[*map(PhaseSource, phases)])
    return {name: Program(name, source, network) for name, source in sources.items()}
