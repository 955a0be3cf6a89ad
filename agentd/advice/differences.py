"""What differs between two network files, whom it concerns, and what it costs one site."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from agentd.config.graph import edges_of
from agentd.config.network_file import PublicNetwork
from agentd.phrases import listed
from agentd.query.network import Network
from agentd.query.rules import STRICTEST_FIRST, Rule
from agentd.readers.agent_names import in_natural_order

_ACCESS = {
    "none": "not at all",
    "total": "in a total",
    "formula": "in any formula",
    "open": "in the clear",
}


class Difference(NamedTuple):
    text: str
    sites: frozenset[str]  # that must take the new file for it to have its effect
    relinks: bool = False  # sites with and without it cannot link


def differences(old: PublicNetwork, new: PublicNetwork) -> Iterator[Difference]:
    everyone = frozenset(new.graph)

    def around(*names: str) -> frozenset[str]:
        near = (graph.get(name, ()) for name in names for graph in (old.graph, new.graph))
        return frozenset(names).union(*near) & everyone

    before, after = old.settings.terms, new.settings.terms
    for key in sorted(before.keys() | after.keys()):
        if key == "allow" and before.get(key) != after.get(key):
            text = "The first allow table is added" if key in after else "No allow table is left"
            yield Difference(text, everyone, relinks=True)
        elif before.get(key) != after.get(key):
            was, now = (terms.get(key, "its default") for terms in (before, after))
            yield Difference(f"{key} goes from {was} to {now}", everyone, relinks=True)

    for name in in_natural_order({*old.graph, *new.graph}):
        # Masks on a roster depend on the entries of all its members.
        rosters = around(*around(name))
        if name not in old.graph:
            yield Difference(f"Agent {name} is added, next to {listed(new.graph[name])}", rosters)
        elif name not in new.graph:
            yield Difference(f"Agent {name} is retired", rosters)
        else:
            for text in _in_entry(old, new, name):
                yield Difference(f"Agent {name} {text}", rosters)
            for text in _for_neighbors(old, new, name):
                yield Difference(f"Agent {name} {text}", around(name))
            if old.link_params.get(name) != new.link_params.get(name):
                yield Difference(f"Agent {name} has other params on its links", frozenset([name]))

    had, has = ({frozenset(edge) for edge in edges_of(each.graph)} for each in (old, new))
    for edge in sorted(map(in_natural_order, had ^ has)):
        if all(name in old.graph and name in new.graph for name in edge):
            how = "become neighbours" if frozenset(edge) in has else "are neighbours no more"
            yield Difference(f"Agents {listed(edge)} {how}", around(*edge))


def _in_entry(old: PublicNetwork, new: PublicNetwork, name: str) -> Iterator[str]:
    if old.settings.certificates[name] != new.settings.certificates[name]:
        yield "has a new key"
    was, now = old.network.members[name], new.network.members[name]
    if was.min_neighbors != now.min_neighbors:
        yield f"has a floor of {now.min_neighbors}, where it had {was.min_neighbors}"
    for value in sorted({*was.variables, *now.variables}):
        first, second = was.variables.get(value), now.variables.get(value)
        if first is None or second is None:
            yield f"now has bounds for {value}" if second else f"no longer has bounds for {value}"
        elif first != second:
            yield f"has other bounds or another length for {value}"
        if was.rules.get(value) != now.rules.get(value):
            yield f"has another allow rule for {value}"


def _for_neighbors(old: PublicNetwork, new: PublicNetwork, name: str) -> Iterator[str]:
    if (address := new.addresses.get(name)) != old.addresses.get(name):
        yield f"moves to {address}" if address else "accepts no more calls"
    if old.network.members[name].pinned != new.network.members[name].pinned:
        yield "has another distinguished list"


def concessions(old: PublicNetwork, new: PublicNetwork, site: str) -> Iterator[str]:
    """Each way in which the new file lets others learn more of this site's values."""
    if new.network.key_bits < old.network.key_bits:
        yield f"Keys are weaker, at {new.network.key_bits} bits"
    if new.settings.period < old.settings.period:
        yield "Steps come more often, so neighbours follow its values more closely"
    member = new.network.members[site]
    for value, variable in member.variables.items():
        queriers: dict[str, list[str]] = {}
        for querier in member.neighbors:
            for text in _gains(old, new, site, value, querier):
                queriers.setdefault(text, []).append(querier)
        for text, names in queriers.items():
            yield f"Agent{'s' * (len(names) > 1)} {listed(names)} may now read {value} {text}"
        known = old.network.members[site].variables.get(value) if site in old.graph else None
        if known and known.bounds and variable.bounds:
            (low, high), (new_low, new_high) = known.bounds, variable.bounds
            if new_low > low or new_high < high:
                yield f"The public bounds of {value} say more about it"


def _gains(
    old: PublicNetwork, new: PublicNetwork, site: str, value: str, querier: str
) -> Iterator[str]:
    was, now = _rule(old.network, site, value, querier), _rule(new.network, site, value, querier)
    if now.access == "none":
        return
    if STRICTEST_FIRST.index(now.access) > STRICTEST_FIRST.index(was.access):
        yield f"{_ACCESS[now.access]}, and before {_ACCESS[was.access]}"
        return
    if old.settings.certificates[querier] != new.settings.certificates[querier]:
        yield "with a new key. Make sure that it comes from the same operator"
    if was.access == "open":
        return
    if _is_wider(was.listed(value), now.listed(value)):
        yield "through more features"
    floors = [_floor(each.network, site, value, querier) for each in (old, new)]
    if floors[1] < floors[0]:
        yield f"among as few as {floors[1]} owners, and before {floors[0]}"

    def newly(trusted: Callable[[Network, str, str, str], set[str]]) -> list[str]:
        """A known name with a new key may be anybody."""
        before, after = (
            {
                (n, each.settings.certificates[n])
                for n in trusted(each.network, site, value, querier)
            }
            for each in (old, new)
        )
        return in_natural_order(name for name, _ in after - before)

    if now.access == "formula" and (more := newly(_finishers)):
        yield f"in a product that {listed(more, 'or')} finishes"
    if was.access == now.access == "total":
        more = newly(_cover)
        if now.min_neighbors == "all":  # a newcomer then takes nobody's place
            more = [name for name in more if name in _cover(old.network, site, value, querier)]
        if more:
            yield (
                f"in a total where a new site or key counts towards the floor: {listed(more)}. "
                "Make sure that an independent operator holds it"
            )


def _rule(network: Network, owner: str, value: str, querier: str) -> Rule:
    member = network.members.get(owner)
    if member is None or querier not in member.neighbors or value not in member.variables:
        return Rule("none")
    rule = member.rules.get(value, Rule("none" if network.has_allow else "formula"))
    return rule if rule.admits(querier) else Rule("none")


def _is_wider(was: tuple[str, ...] | None, now: tuple[str, ...] | None) -> bool:
    return was is not None and (now is None or not set(now) <= set(was))


def _floor(network: Network, owner: str, value: str, querier: str) -> int:
    asked = _rule(network, owner, value, querier).min_neighbors or 0
    if asked == "all":
        others = network.members[querier].neighbors
        asked = sum(_rule(network, other, value, querier).access != "none" for other in others)
    return max(asked, network.floor([owner]))


def _cover(network: Network, owner: str, value: str, querier: str) -> set[str]:
    """The other owners that count towards the floor of a total of this value."""
    others = set(network.members[querier].neighbors) - {owner}
    return {name for name in others if _rule(network, name, value, querier).access == "total"}


def _finishers(network: Network, owner: str, value: str, querier: str) -> set[str]:
    """Who may be the distinguished neighbour of a product with this value in it."""
    member, accepted = network.members[querier], _rule(network, owner, value, querier).distinguished
    candidates = set(member.pinned or member.neighbors) - {owner}
    return candidates if accepted is None else candidates & set(accepted)
