"""What `check` says of each value: who may learn what, and who could single it out."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from agentd import phrases
from agentd.advice.disclosure import Disclosure, Disclosures, Risk
from agentd.query.network import Network
from agentd.query.program import Program
from agentd.readers.agent_names import in_natural_order
from agentd.report.terminal import heading, say

_ITSELF = "the value itself"
_ANY_NEIGHBOR = ("",)
# Owners that differ only in these share an entry, which names each that holds for any of them.
_OF_THE_GRAPH = frozenset(["absence", "pooling"])
_BEYOND_ONE_VALUE: dict[Risk, str] = {
    "many features": "So many features of so few owners can give the set of their values.",
    "nonlinear": "A nonlinear feature of coarse readings can give the set of values.",
    "other features": (
        "Other owners give totals of further features, which can be set against these at another "
        "step."
    ),
    "wide bounds": "Its bounds dwarf other owners', so a total can be nearly this value.",
}


def explain_values(title: str, network: Network, values: Mapping[str, Collection[str]]) -> None:
    """`values` are by owner. Owners and values with the same terms share one entry."""
    disclosures = Disclosures(network)
    owners: defaultdict[tuple[Disclosure, str], list[str]] = defaultdict(list)
    each: defaultdict[tuple[Disclosure, str], list[Disclosure]] = defaultdict(list)
    for owner, names in values.items():
        for value in names:
            found = _general(disclosures.of(owner, value), value)
            terms = found._replace(risks=found.risks - _OF_THE_GRAPH)
            if len(found.readers) == len(network.members[owner].neighbors):
                terms = terms._replace(readers=_ANY_NEIGHBOR)
            owners[terms, value].append(owner)
            each[terms, value].append(found)
    entries: defaultdict[tuple[Disclosure, tuple[str, ...]], list[str]] = defaultdict(list)
    for (terms, value), group in owners.items():
        readers = {name for one in each[terms, value] for name in one.readers}
        found = terms._replace(risks=terms.risks.union(*(one.risks for one in each[terms, value])))
        if len(readers) == 1 or len(group) == 1:
            found = found._replace(readers=tuple(in_natural_order(readers)))
        entries[found, tuple(group)].append(value)
    if entries:
        heading(title)
    # Last come the values that nobody may read.
    for (found, members), names in sorted(entries.items(), key=lambda e: not e[0][0].readers):
        whose = "every agent" if len(members) == len(network.members) else phrases.agents(members)
        _show(f"{phrases.listed(sorted(names))} of {whose}", found)


def explain_own_values(program: Program, own_floor: int) -> None:
    network, owner = program.network, program.name
    disclosures = Disclosures(network)
    entries: defaultdict[Disclosure, list[str]] = defaultdict(list)
    for value in program.variables:
        entries[_general(disclosures.of(owner, value, own_floor), value)].append(value)
    if entries:
        heading("What neighbours may learn of this site")
    for found, names in sorted(entries.items(), key=lambda entry: not entry[0].readers):
        _show(phrases.listed(sorted(names)), found)
        if found.rule.access == "formula":
            chosen = (
                f"{network.distinguished(name, network.members[name].neighbors)} (for {name})"
                for name in found.readers
            )
            say(f"In a product over all its neighbours, a querier's D is {', '.join(chosen)}.", 4)


def _general(found: Disclosure, value: str) -> Disclosure:
    """Without the value's name, so that values on the same terms compare equal."""
    if found.rule.features != (value,):
        return found
    return found._replace(rule=replace(found.rule, features=(_ITSELF,)))


def _show(what: str, found: Disclosure) -> None:
    say(f"{what}: {' '.join(_sentences(found))}", indent=2, hanging=2)


def _sentences(found: Disclosure) -> Iterator[str]:
    rule = found.rule
    if found.lacks_cover:
        yield f"nothing, since no neighbour can gather a total over {found.floor} owners."
        return
    if not found.readers:
        yield "nothing."
        return
    who = "any neighbour" if found.readers == _ANY_NEIGHBOR else phrases.agents(found.readers)
    if rule.access == "open":
        yield f"open. {_upper(who)} may read {_ITSELF}."
        return
    owners = f"{found.floor} or more owners"
    if rule.min_neighbors == "all":
        owners = f"all the owners that allow it, and at least {found.floor}"
    if rule.access == "formula":
        features = "any function of it" if rule.features is None else phrases.listed(rule.features)
        accepted = ""
        if rule.distinguished is not None:
            accepted = f" D must be {phrases.listed(['the owner', *rule.distinguished], 'or')}."
        yield (
            f"formula. {_upper(who)} may learn any formula, with weights that it keeps secret, "
            f"that reads {features} among {owners}. It could single the value out alone, by its "
            f"choice of weights or key, or in a product together with its D.{accepted}"
        )
        return
    sums, summed = "sum", rule.features or ()
    if summed != (_ITSELF,):
        sums += f"{'s' * (len(summed) > 1)} of {phrases.listed(summed)}"
    yield f"total. {_upper(who)} may learn the {sums} over {owners}."
    ways = ["by colluding with the rest of a sum"]
    if "pooling" in found.risks:
        ways.append("by pooling totals with other queriers")
    if "absence" in found.risks:
        ways.append("by claiming that an owner is absent and comparing two steps")
    yield f"It could single one out {phrases.listed(ways, 'or')}."
    yield from (text for risk, text in _BEYOND_ONE_VALUE.items() if risk in found.risks)


def _upper(text: str) -> str:
    return text[0].upper() + text[1:]
