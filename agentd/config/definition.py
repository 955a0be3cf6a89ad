"""One agent's keys, with the defaults merged in, and the place that each came from."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from agentd.config.graph import Graph, refuse_twins
from agentd.config.tables import PhaseTable, PrivateTable, Table
from agentd.errors import ConfigError
from agentd.query.arithmetic.intervals import Interval
from agentd.query.errors import ExpressionError, ProgramError
from agentd.query.language.parser import parse
from agentd.query.language.resolve import Param
from agentd.query.language.syntax import Name, names_in
from agentd.query.network import Network
from agentd.query.program import PhaseSource, Program, Source
from agentd.query.unicode_names import composed, spelled_as_in
from agentd.readers.place import Place, listed, nearest

AnyTable = TypeVar("AnyTable", bound=Table)
_KINDS = ("query", "update")


class Entry(Generic[AnyTable]):
    """An agent's table, laid over the tables that it inherits from; the last of `layers` wins."""

    def __init__(self, name: str, own: AnyTable, place: Place, *layers: tuple[Table, Place]):
        self.name = name
        self.place = place
        self._layers: list[tuple[Table, Place]] = [*layers, (own, place)]
        self.own = own
        self.table = own.model_copy(update=_merged([table for table, _ in self._layers]))

    def origin(self, key: str, name: str | None = None) -> Place:
        """Where the value of a key, or of a name under it, was written."""
        for table, place in reversed(self._layers):
            if key in table.model_fields_set and (name is None or name in getattr(table, key)):
                written = place.at(table.written_as.get(key, key))
                return written if name is None else written.at(name)
        return self.place.at(key) if name is None else self.place.at(key, name)

    def inherited(self) -> dict[str, Any]:
        """The keys as they would be without the agent's own table."""
        return _merged([table for table, _ in self._layers[:-1]])

    def inherits(self, key: str, name: str | None = None) -> bool:
        origin = self.origin(key, name)
        return Place(origin.file, origin.key[: len(self.place.key)]) != self.place

    def error(self, place: Place, message: str) -> ConfigError:
        """Names the agent, where the key does not."""
        if place.key[: len(self.place.key)] != self.place.key:
            message = f"for agent {self.name}, {message}"
        return place.error(message)


def _merged(tables: list[Table]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for table in tables:
        for key in table.model_fields_set:
            value, before = getattr(table, key), merged.get(key)
            if isinstance(before, dict):
                value = before | value
            elif isinstance(before, Table):
                value = before.model_copy(update=_merged([before, value]))
            merged[key] = value
    return merged


class _Phase(NamedTuple):
    query: dict[str, str]
    update: dict[str, str]


class Definition:
    """What an agent computes. Raises ConfigError for whatever is wrong in its own table."""

    def __init__(self, entry: Entry[Any], graph: Graph) -> None:
        self.entry = entry
        self.name = entry.name
        self.table: PrivateTable = entry.table
        self.phases = self._phases()
        self.params = {name: self._param(name, graph) for name in self.table.params}
        self.uses = [use for kind in _KINDS for use in self._uses(kind)]
        # Where each state, param and query is defined.
        self.defined: dict[str, Place] = {}
        for kind in ("state", "params"):
            for name in getattr(self.table, kind):
                self.define(name, entry.origin(kind, name))
        self.queries = [name for phase in self.phases for name in phase.query]
        self.recordable = [*self.table.state, *self.queries]
        for index, phase in enumerate(self.phases):
            for name in phase.query:
                self.define(name, self._place_of("query", name, index))

    def define(self, name: str, place: Place) -> None:
        if name in self.defined:
            raise self.entry.error(
                place,
                f"the name {name} is taken by {self.defined[name].dotted}. States, inputs, params "
                "and queries need distinct names: rename one",
            )
        self.defined[name] = place

    def is_table(self, name: str) -> bool:
        return isinstance(self.params.get(name), Mapping)

    def reads_of(self, neighbor: str) -> set[str]:
        """The names that this agent's expressions may read at `neighbor`."""
        return {
            use.text
            for use in self.uses
            if use.agent is not None
            and (use.agent.is_variable or composed(use.agent.text) == composed(neighbor))
            and not self.is_table(use.text)
        }

    def unused_params(self) -> list[str]:
        used = {use.text for use in self.uses if use.agent is None or self.is_table(use.text)}
        return [name for name in self.params if name not in used]

    def idle_keys(self) -> Iterator[str]:
        """Warns of its own entries that have no effect: most often, a misspelt override."""
        yield from self._idle_drops()
        unused = self.unused_params()
        for name in unused:
            if not self.entry.inherits("params", name):
                remedy = nearest(name, self.params.keys() - unused) or "Use it, or remove it"
                yield self.entry.origin("params", name).says(
                    f"no query or update of this agent uses it, so it has no effect. {remedy}"
                )

    def check_tables(self, neighbor: str, variables: Collection[str]) -> None:
        for name in variables:
            if self.is_table(name):
                raise self.entry.error(
                    self.entry.origin("params", name),
                    f"{name}[j] could mean this table, or neighbour {neighbor}'s {name}. "
                    "Rename the table",
                )

    def compile(
        self,
        network: Network,
        inputs: Mapping[str, int | None],
        hints: Mapping[str, str],
        private_bounds: Mapping[str, Interval],
    ) -> Program:
        """`hints` has a line to add to the message of an expression that uses a given name."""
        if network.grid is not None and "time" in inputs:
            raise self.entry.error(
                self.entry.origin("readings" if self.table.readings else "input"),
                "with network.start, time is when a reading was taken, so no reading can have "
                "that name. Rename it",
            )
        source = Source(
            state=self.table.state,
            params=self.params,
            inputs=inputs,
            phases=[PhaseSource(phase.query, phase.update) for phase in self.phases],
            public=self._public(),
            bounds=private_bounds,
            record=self._record(),
        )
        try:
            program = Program(self.name, source, network)
        except ProgramError as error:
            raise self._blame(error, hints) from None
        for name, value in source.state.items():
            if problem := program.out_of_bounds(name, value):
                raise self.entry.error(
                    self.entry.origin("state", name), f"{problem}. Change it, or widen the bounds"
                )
        return program

    def _phases(self) -> list[_Phase]:
        """Without what `NAME = false` drops."""
        entry, table = self.entry, self.table
        for kind in _KINDS if table.phases is not None else ():
            # An agent's own phases replace the defaults' one phase too.
            written = getattr(table if entry.inherits("phases") else entry.own, kind)
            if any(text is not None for text in written.values()):
                raise entry.origin(kind).error(
                    f"{kind} cannot stand beside {entry.origin('phases').dotted}. "
                    "Move it into a phase"
                )

        def kept(phase: PhaseTable, kind: str) -> dict[str, str]:
            dropped = {name for name, text in getattr(entry.own, kind).items() if text is None}
            texts = getattr(phase, kind).items()
            return {name: text for name, text in texts if text is not None and name not in dropped}

        phases = [table] if table.phases is None else table.phases
        return [_Phase(kept(phase, "query"), kept(phase, "update")) for phase in phases]

    def _idle_drops(self) -> Iterator[str]:
        entry, inherited = self.entry, self.entry.inherited()
        for kind in sorted(entry.own.model_fields_set.intersection(_KINDS)):
            in_phases = (getattr(phase, kind) for phase in inherited.get("phases") or ())
            defaults = [name for texts in (inherited.get(kind, ()), *in_phases) for name in texts]
            own = getattr(entry.own, kind)
            if defaults and not own and "phases" not in entry.own.model_fields_set:
                drops = ", ".join(f"{kind}.{name} = false" for name in dict.fromkeys(defaults))
                yield entry.place.at(kind).says(
                    f"an empty table has no effect, so the defaults still apply. To drop them, "
                    f"write {drops}"
                )
            for name in own:
                if own[name] is None and name not in defaults:
                    remedy = nearest(name, defaults) or "Remove it"
                    yield entry.place.at(kind, name).says(
                        f"there is no default of this name to drop, so this has no effect. {remedy}"
                    )

    def _param(self, name: str, graph: Graph) -> Param:
        param, neighbors = self.table.params[name], graph[self.name]
        if not isinstance(param, Mapping):
            return param
        is_default = self.entry.inherits("params", name)
        refuse_twins(param, self.entry.origin("params", name))
        param = {spelled_as_in(graph, agent): value for agent, value in param.items()}
        for agent in param:
            if agent not in (graph if is_default else neighbors):
                problem = "there is no such agent" if is_default else "this is not a neighbour"
                raise self.entry.error(
                    self.entry.origin("params", name).at(agent),
                    f"{problem}. A table is keyed by neighbour: {listed(neighbors)}",
                )
        return {agent: param[agent] for agent in neighbors if agent in param}

    def _public(self) -> tuple[str, ...]:
        for name in self.table.public:
            if name not in self.queries and not self.entry.inherits("public"):
                raise not_a_query(self.entry.origin("public"), name, self.queries)
        return tuple(name for name in self.table.public if name in self.queries)

    def _record(self) -> tuple[str, ...] | None:
        if self.table.record is None:
            return None
        for name in self.table.record:
            if name not in self.recordable and not self.entry.inherits("record"):
                raise not_recordable(self.entry.origin("record"), name, self.recordable)
        return tuple(name for name in self.table.record if name in self.recordable)

    def _uses(self, kind: str) -> Iterator[Name]:
        for index, phase in enumerate(self.phases):
            for name, text in getattr(phase, kind).items():
                try:
                    yield from names_in(parse(text))
                except ExpressionError as error:
                    place = self._place_of(kind, name, index)
                    raise place.error(error.pointing_into(text)) from None

    def _place_of(self, kind: str, name: str, phase: int) -> Place:
        if self.table.phases is None:
            return self.entry.origin(kind, name)
        return self.entry.origin("phases").at(phase, kind, name)

    def _blame(self, error: ProgramError, hints: Mapping[str, str]) -> ConfigError:
        if error.phase is None:
            return self.entry.error(self.entry.origin(*error.key), str(error))
        kind, name = error.key
        uses = names_in(parse(getattr(self.phases[error.phase], kind)[name]))
        notes = [hints[use.text] for use in uses if use.text in hints]
        message = "\n".join([str(error), *notes[:1]])
        return self.entry.error(self._place_of(kind, name, error.phase), message)


def not_recordable(place: Place, name: str, known: Collection[str]) -> ConfigError:
    remedy = nearest(name, known) or "List the states and queries that the records should hold"
    return place.error(f"{name} is not a state or a query. {remedy}")


def not_a_query(place: Place, name: str, queries: Collection[str]) -> ConfigError:
    remedy = nearest(name, queries) or "List the queries whose coefficients neighbours may see"
    return place.error(f"{name} is not a query. {remedy}")
