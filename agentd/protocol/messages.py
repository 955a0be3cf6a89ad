"""Everything that travels between two agents, and its encoding."""

from collections.abc import Sized
from typing import Annotated, Literal, TypeAlias, cast

import msgpack
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from agentd.crypto.shares import KEY_BYTES
from agentd.query.consent.checks import Ground
from agentd.query.limits import MAX_EXPANSION, MAX_LENGTH, MAX_PHASES, MAX_QUERIES, MAX_TOTALS
from agentd.query.program import LAST_STEP
from agentd.query.shape import Shape

# Each link speaks the latest version that both ends know. Version 1 is release 0.1's: it has no
# totals, open values or spare bits, relays a sealed key for each pair, and needs one network file.
WIRE_VERSION = 2
# In place of a phase: the sender has ended the step, and will ask nothing more about it.
STEP_OVER = MAX_PHASES
_MOST_NAMES = 4096
_SMALL_BYTES = 2048
_MOST_ITEMS, _ITEMS_PER_CONTAINER = 2_000_000, 4

Name: TypeAlias = Annotated[str, Field(max_length=256)]
StepNumber: TypeAlias = Annotated[int, Field(ge=0, le=LAST_STEP)]
PhaseNumber: TypeAlias = Annotated[int, Field(ge=0, lt=MAX_PHASES)]
QueryNumber: TypeAlias = Annotated[int, Field(ge=0, lt=MAX_QUERIES)]
# Above the queries, each phase has a number for its open values and one for each total.
PLAIN_PER_PHASE = 1 + MAX_TOTALS
_NUMBERS = MAX_QUERIES + MAX_PHASES * PLAIN_PER_PHASE
PlainNumber: TypeAlias = Annotated[int, Field(ge=MAX_QUERIES, lt=_NUMBERS)]
Names: TypeAlias = Annotated[
    tuple[Name, ...], Field(min_length=1, max_length=_MOST_NAMES, fail_fast=True)
]
Bytes32: TypeAlias = Annotated[bytes, Field(min_length=32, max_length=32)]
Signature: TypeAlias = Annotated[bytes, Field(min_length=64, max_length=64)]
Key: TypeAlias = Annotated[bytes, Field(min_length=KEY_BYTES, max_length=KEY_BYTES)]
Numbers: TypeAlias = Annotated[tuple[bytes, ...], Field(fail_fast=True)]
Reason: TypeAlias = Ground | Literal["answered", "gone", "keys", "values"]


class PeerError(Exception):
    """The peer broke the protocol, which costs it the connection. Says what it did."""


class _Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", populate_by_name=True, defer_build=True
    )

    def __repr_args__(self) -> list[tuple[str, object]]:
        # Some messages hold keys, which must not reach a log through a stray repr.
        return []


class Hello(_Message):
    """The first message, both ways."""

    kind: Literal["hello"] = "hello"
    wire: int = WIRE_VERSION
    fingerprint: Bytes32
    running: bool  # the sender had stopped waiting for neighbours before this connection
    # The phases in which the sender has queries, and its engine's introduction if it has any.
    asks: tuple[PhaseNumber, ...] = Field(max_length=MAX_PHASES, fail_fast=True)
    engine: Numbers | None = Field(validation_alias="paillier", serialization_alias="paillier")
    # κ[sender, recipient], for the sender's queries and for the recipient's.
    key_as_querier: Key
    key_as_neighbor: Key
    terms: dict[Name, Name] | None = Field(default=None, max_length=64)  # from version 2


class View(_Message):
    """What the sender's files say, from `step` on. It follows the Hello, and each reload."""

    kind: Literal["view"] = "view"
    step: StepNumber
    fingerprint: Bytes32
    asks: tuple[PhaseNumber, ...] = Field(max_length=MAX_PHASES, fail_fast=True)
    # Of the recipient: a digest of each of its neighbours' entries, and its order of choice for D.
    entries: dict[Name, Bytes32] = Field(max_length=_MOST_NAMES)
    pinned: tuple[Name, ...] = Field(max_length=_MOST_NAMES, fail_fast=True)


class Accept(_Message):
    """The response to a Hello's introduction, where the engine has one. It precedes any Ready."""

    kind: Literal["accept"] = "accept"
    parts: Numbers


class Piece(_Message):
    """Some bytes of a Define, Request or Reply that is too long for a frame."""

    kind: Literal["piece"] = "piece"
    data: bytes
    is_last: bool


class PairingKey(_Message):
    """A neighbour's fresh X25519 key, from which it and each other member derive their κ."""

    kind: Literal["pairing_key"] = "pairing_key"
    address: Bytes32
    signature: Signature


class Introductions(_Message):
    """Other members' names, pairing keys and signatures: those that the recipient lacks."""

    kind: Literal["introductions"] = "introductions"
    keys: tuple[tuple[Name, Bytes32, Signature], ...] = Field(
        max_length=_MOST_NAMES, fail_fast=True
    )


class RelayRequest(_Message):
    """The querier has a neighbour on version 1, and so needs an Offer from this one too."""

    kind: Literal["relay_request"] = "relay_request"


class Offer(_Message):
    """A neighbour's fresh HPKE key, which the querier passes to its other neighbours."""

    kind: Literal["offer"] = "offer"
    sender: Name
    address: Bytes32
    nonce: Bytes32
    signature: Signature


class SealedKey(_Message):
    """κ[sender, recipient], on its way through the querier."""

    kind: Literal["sealed_key"] = "sealed_key"
    sender: Name
    recipient: Name
    recipient_nonce: Bytes32
    sealed: bytes = Field(max_length=256)
    signature: Signature


class Ready(_Message):
    """The sender has its values for `step`, up to `phase`, unless it is absent by then."""

    kind: Literal["ready"] = "ready"
    step: StepNumber
    phase: int = Field(ge=0, le=STEP_OVER)
    absent_from: int = Field(ge=0, le=MAX_PHASES)  # the first phase that it sits out
    under_way: bool  # the network has started without somebody, so nobody should wait long
    fruitful_step: StepNumber  # the last step at which the sender knows anyone to have had a result


class Done(_Message):
    """The sender begins no further step, but still answers for those that it announced."""

    kind: Literal["done"] = "done"


class ClockRequest(_Message):
    """Only in a network with a `start`, which no release without this message can join."""

    kind: Literal["clock_request"] = "clock_request"


class ClockReading(_Message):
    """The answer, at once: the sender's wall clock in Unix seconds."""

    kind: Literal["clock_reading"] = "clock_reading"
    seconds: float = Field(ge=-1e12, le=1e12, allow_inf_nan=False)


class Define(_Message):
    """A query's shape and constant coefficients. They hold until the query's next Define."""

    kind: Literal["define"] = "define"
    query: QueryNumber
    phase: PhaseNumber
    shape: Shape
    distinguished: Name | None
    coefficients: Numbers
    spare: bool = False  # the field has spare bits


class DefineTotal(_Message):
    """Each Request under this number asks for the masked feature, and has no coefficients."""

    kind: Literal["define_total"] = "define_total"
    query: PlainNumber
    phase: PhaseNumber
    feature: str = Field(max_length=MAX_LENGTH)
    roster: Names


class DefineOpen(_Message):
    """Each Request under this number asks for these values themselves."""

    kind: Literal["define_open"] = "define_open"
    query: PlainNumber
    phase: PhaseNumber
    values: Names


class Renew(_Message):
    """From a querier whose masks did not cancel: a new κ, and a call for a new PairingKey."""

    kind: Literal["renew"] = "renew"
    key: Key


class Renewed(_Message):
    """The neighbour's new κ. Its new PairingKey follows."""

    kind: Literal["renewed"] = "renewed"
    key: Key


class Addressed(_Message):
    """Belongs to one attempt at one query."""

    query: int = Field(ge=0, lt=_NUMBERS)
    step: StepNumber
    attempt: int = Field(ge=0)

    @property
    def label(self) -> tuple[int, int, int]:
        return self.query, self.step, self.attempt


class Deal(Addressed):
    """With direct shares: asks for fresh random values, sealed to each other party."""

    kind: Literal["deal"] = "deal"
    keys: Bytes32  # a digest of the roster's nonces, to show that all hold the same keys


class Dealt(Addressed):
    kind: Literal["dealt"] = "dealt"
    lots: dict[Name, bytes]  # by recipient


class Request(Addressed):
    """S2, or S4 when it goes to D."""

    kind: Literal["request"] = "request"
    keys: Bytes32
    lots: dict[Name, bytes]  # by sender; with direct shares only
    coefficients: Numbers


class Reply(Addressed):
    """S3, or S5 when it comes from D."""

    kind: Literal["reply"] = "reply"
    parts: Numbers


class Refusal(Addressed):
    kind: Literal["refusal"] = "refusal"
    reason: Reason


Response: TypeAlias = Dealt | Reply | Refusal
Timing: TypeAlias = Ready | Done | ClockRequest | ClockReading
Keying: TypeAlias = PairingKey | Introductions | Renew | Renewed | RelayRequest | Offer | SealedKey
AnyDefine: TypeAlias = Define | DefineTotal | DefineOpen
Opening: TypeAlias = Hello | View | Accept
Message: TypeAlias = Opening | Keying | Timing | AnyDefine | Deal | Request | Response | Piece
_MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="kind")])


def encode(message: Message) -> bytes:
    if not isinstance(message, (Define, Hello)):  # the others have only plain fields
        return bytes(msgpack.packb(vars(message)))
    fields = message.model_dump(by_alias=True)
    # Version 1 refuses fields that it does not know.
    if isinstance(message, Define) and not message.spare:
        del fields["spare"]
    elif isinstance(message, Hello) and message.terms is None:
        del fields["terms"]
    return bytes(msgpack.packb(fields))


def decode(data: bytes, wire: int = WIRE_VERSION) -> Message:
    try:
        fields = _unpack(data)
    except (ValueError, msgpack.UnpackException):
        raise PeerError("it sent bytes that are not a message") from None
    # Checked first, since another version's Hello may differ in any other way.
    if isinstance(fields, dict) and fields.get("kind") == "hello":
        version = fields.get("wire")
        if version != wire:
            theirs = f"version {version}" if isinstance(version, int) else "another version"
            raise PeerError(
                f"it speaks {theirs} of the wire protocol, and this agent version {wire}. "
                "Install the same release of agentd at both sites"
            )
    try:
        return cast(Message, _MESSAGE.validator.validate_python(fields))
    except ValidationError:
        raise PeerError("it sent a malformed message") from None


def _unpack(data: bytes) -> object:
    """One byte on the wire can ask for much memory, so the frame limit alone is not enough."""
    if len(data) <= _SMALL_BYTES:
        return msgpack.unpackb(data, use_list=False, max_ext_len=0)
    # Arrays are allocated at the length that they claim, so first see that their items are there.
    walker = msgpack.Unpacker(max_buffer_size=len(data))
    walker.feed(data)
    walker.skip()
    items_left = _MOST_ITEMS

    def counted(container: Sized) -> Sized:
        nonlocal items_left
        items_left -= len(container) + _ITEMS_PER_CONTAINER
        if items_left < 0:
            raise ValueError("too many items")
        return container

    return msgpack.unpackb(
        data,
        use_list=False,
        max_array_len=MAX_EXPANSION,
        max_map_len=_MOST_NAMES,
        max_ext_len=0,
        object_hook=counted,
        list_hook=counted,
    )


def statement(*fields: object) -> bytes:
    """One unambiguous string of bytes, to sign or to hash. Both wire versions share them."""
    return bytes(msgpack.packb(("agentd", 1, *fields)))
