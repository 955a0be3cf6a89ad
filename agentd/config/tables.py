"""Every key of a scenario, of network.toml and of agent.toml."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from agentd.config import csv_fields, fields
from agentd.config.fields import EntryError, Name, seconds, whole
from agentd.config.limits import MAX_AGENTS, MAX_PRECISION
from agentd.config.rule_field import RuleField
from agentd.config.toml_file import read_toml
from agentd.crypto.sizing import EngineName
from agentd.query.program import LAST_STEP
from agentd.readers.place import Place, nearest

Floor = Annotated[int, whole(1, MAX_AGENTS)]

_PROBLEMS = {
    "missing": "this key is needed. Add it",
    "dict_type": "this should be a table. Write entries such as NAME = …",
    "model_type": "this should be a table. Write entries such as NAME = …",
    "list_type": "this should be a list. Write […], or [[…]] above each table of a list",
    "bool_type": "this is a switch. Write true or false",
}
_SYNONYMS = {"inputs": "input", "queries": "query", "parameters": "params", "links": "edges"}


class Table(BaseModel):
    # Deferred, so that a daemon does not pay for the scenario's models.
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)
    # Keys that are right in some other table, and what to do about each.
    misplaced: ClassVar[dict[str, str]] = {}
    # Keys that a file spells otherwise.
    written_as: ClassVar[dict[str, str]] = {}

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.of(read_toml(path), path)

    @classmethod
    def of(cls, document: object, path: Path) -> Self:
        try:
            return cls.model_validate(document, context=path.parent)
        except ValidationError as errors:
            error = errors.errors(include_url=False, include_input=False)[0]
        place = Place(path).at(*(part for part in error["loc"] if part != "[key]"))
        context = error.get("ctx", {})
        if isinstance(cause := context.get("error"), EntryError):
            place = place.at(cause.key)
        if error["type"] == "literal_error":
            cause = f"this is not one of the choices. Write {context['expected']}"
        raise place.error(str(cause or _PROBLEMS.get(error["type"], error["msg"])))

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, entries: Any) -> Any:
        for key in entries if isinstance(entries, dict) else ():
            if key not in cls.model_fields:
                raise EntryError(key, f"unknown key here. {cls._remedy_for(key)}")
        return entries

    @classmethod
    def _remedy_for(cls, key: str) -> str:
        return (
            cls.misplaced.get(key)
            or nearest(_SYNONYMS.get(key, key), cls.model_fields)
            or f"The keys are {', '.join(cls.model_fields)}"
        )


class NetworkTable(Table):
    edges: list[fields.Edge] | None = None
    graph: fields.FilePath | None = None
    graph_header: bool | None = None
    graph_encoding: fields.Encoding | None = None
    graph_params: dict[Name, fields.GraphColumn] = {}
    graph_parallel: dict[Name, Literal["sum", "reciprocal", "same"]] = {}
    steps: Annotated[int, whole(1, LAST_STEP)] | None = None
    period: Annotated[float, seconds(may_be_zero=True)] = 0.0
    start: fields.Time | None = None
    timezone: fields.Zone | None = None
    delay: Annotated[float, seconds(may_be_zero=True)] = 0.0
    catch_up: bool = True
    deadline: Annotated[float, seconds(may_be_zero=False)] | None = None
    timeout: Annotated[float, seconds(may_be_zero=False)] = 10.0
    startup_timeout: Annotated[float, seconds(may_be_zero=True)] = 60.0
    engine: EngineName = "paillier"
    key_bits: Annotated[int, whole(1024, 8192, multiple_of=256)] = 2048
    precision: Annotated[int, whole(0, MAX_PRECISION)] = 40
    min_neighbors: Floor = 2
    shares: Literal["prf", "direct"] = "prf"


class CsvTable(Table):
    """Settles what an input file leaves open."""

    columns: dict[Name, csv_fields.Columns] = {}
    decimal: Literal[".", ","] | None = None
    blank_rows: Literal["ignore", "sit out"] | None = None
    encoding: fields.Encoding | None = None
    missing: csv_fields.Cells = ()
    where: dict[str, csv_fields.Cell] = {}
    time: csv_fields.TimeColumns | None = None
    time_format: csv_fields.Pattern | None = None
    timezone: fields.Zone | None = None
    stamps: Literal["start", "end"] | None = None
    resample: Literal["sum", "mean", "last"] | None = None
    cumulative: bool = False
    layout: Literal["day", "rows"] | None = None


class PhaseTable(Table):
    query: dict[Name, fields.Expression] = {}
    update: dict[Name, fields.Expression] = {}


class PrivateTable(PhaseTable):
    """What only the agent's operator knows."""

    state: dict[Name, fields.StateValue] = {}
    params: dict[Name, fields.ParamValue] = {}
    phases: list[PhaseTable] | None = None
    public: fields.Names = ()
    record: fields.Names | None = None
    input: fields.FilePath | None = None
    readings: fields.Names | None = None
    csv: CsvTable = CsvTable.model_construct()
    listen: fields.ListenAddress | None = None
    min_neighbors: Floor | None = None


class GraphParamsTable(Table):
    """One agent's share of what `graph_params` reads."""

    written_as = {"params": "graph_params"}

    params: dict[Name, fields.ParamValue] = {}


class VariablesTable(Table):
    bounds: dict[Name, fields.Bounds] = {}
    lengths: dict[Name, fields.Length] = {}


class SharedTable(VariablesTable):
    """What a file may say of every agent at once, and again under one agent."""

    allow: dict[Name, RuleField] = {}

    def shared(self) -> "SharedTable":
        return SharedTable.model_construct(
            bounds=self.bounds, lengths=self.lengths, allow=self.allow
        )


def has_allow(*tables: SharedTable) -> bool:
    """Even an empty one counts."""
    return any("allow" in table.model_fields_set for table in tables)


class PublicTable(SharedTable):
    """What the whole network knows of an agent."""

    distinguished: fields.AgentNames | None = None
    min_neighbors: Floor | None = None


class DefaultsTable(PrivateTable, PublicTable):
    misplaced = {"address": "Each agent needs its own: put it under [agents.NAME]"}


class ScenarioAgent(PrivateTable, PublicTable):
    address: fields.PublicAddress | None = None


class ScenarioFile(SharedTable):
    misplaced = {
        **dict.fromkeys(PrivateTable.model_fields, "Put it under [defaults] or [agents.NAME]"),
        **dict.fromkeys(NetworkTable.model_fields, "Put it under [network]"),
        "name": "If this is an agent.toml, give a scenario instead",
    }

    network: NetworkTable
    defaults: DefaultsTable = DefaultsTable.model_construct()
    agents: dict[fields.AgentName, ScenarioAgent] = {}


class NetworkAgent(PublicTable):
    misplaced = dict.fromkeys(
        PrivateTable.model_fields, "It is private: move it to that agent's own agent.toml"
    )

    address: fields.PublicAddress | None = None
    certificate: fields.Certificate


class NetworkFile(SharedTable):
    misplaced = {
        **dict.fromkeys(NetworkTable.model_fields, "Put it under [network]"),
        "defaults": "Each agent's own agent.toml holds its states, params and queries",
    }

    network: NetworkTable
    agents: dict[fields.AgentName, NetworkAgent]


class RotateTable(Table):
    megabytes: fields.Megabytes = 100.0
    keep: Annotated[int, whole(1, 1000)] = 10


class AgentFile(PrivateTable, VariablesTable):
    misplaced = dict.fromkeys(
        [*NetworkAgent.model_fields, *NetworkTable.model_fields, "network"],
        "It is public: move it to network.toml, at every site",
    )

    name: fields.AgentName
    rotate: RotateTable | None = None
