"""A caller that does not belong, or a neighbour that misbehaves, costs only its connection."""

import ssl
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

from agentd.config.fields import certificate_text
from agentd.crypto.identity import Identity
from agentd.query.limits import MAX_FRAME_BYTES
from agentd.runtime.links.connector import SPARE_HANDSHAKES
from tests.runtime.rigs import call, call_as, connect, framed, hello, read_to_end
from tests.support.sites import Sites, scenario

# The tests play these neighbours of agent 1. Each has its own allowance of log lines.
MOCKS = ["0a", "0b", "0c"]
READY = {"kind": "ready", "step": 0, "phase": 0, "absent_from": 0}
READY |= {"under_way": False, "fruitful_step": 0}
LABEL = {"query": 0, "step": 0, "attempt": 0}


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    text = scenario("123", onlookers=MOCKS, startup_timeout=0, period=0.05, timeout=30)
    with Sites(tmp_path_factory.mktemp("refusals"), text) as sites:
        sites.start(names="123")
        for name in "321":
            sites[name].until_said("listening on")
        sites["2"].until_result()
        yield sites
        sites.stop_and_check()


@contextmanager
def costing_only(site, *lines):
    """The block must cost no result and no open file, and add just these lines to the log."""
    absent = MOCKS if site.name == "1" else []
    first = site.until_result(absent)["step"]
    logged, files = len(site.log), min(site.open_files for _ in range(20))
    yield
    for line in lines:
        site.until(lambda line=line: any(line in said for said in site.log[logged:]))
    site.until(lambda: site.open_files <= files)
    site.until_result(absent)
    added = [said for said in site.log[logged:] if "info: " not in said]
    assert len(added) == len(lines), added
    since = [(r["step"], r["status"], r["absent"]) for r in site.records() if r["step"] >= first]
    assert since == [(step, "ok", absent) for step in range(first, first + len(since))]


def new_key(folder):
    (folder / "new.pem").write_bytes(Identity.generate().to_pem())
    return folder / "new.pem"


def test_a_stranger_that_speaks_no_tls(sites):
    line = "it does not speak TLS 1.3"
    with costing_only(sites["1"], line):
        for _ in range(50):
            with connect(sites["1"]) as stranger:
                stranger.sendall(b"GET / HTTP/1.1\r\nHost: agent\r\n\r\n")
                assert b"hello" not in read_to_end(stranger)


def test_tls_1_2_is_refused_even_with_the_right_certificate(sites):
    key = sites["1"].folder / "key.pem"
    with costing_only(sites["2"], "it does not speak TLS 1.3"), pytest.raises(OSError):
        call(sites["2"], key, version=ssl.TLSVersion.TLSv1_2)


def test_a_caller_with_no_certificate(sites):
    with costing_only(sites["1"], "it showed no certificate"), call(sites["1"]) as stranger:
        assert read_to_end(stranger) == b""


def test_a_caller_with_a_certificate_of_its_own(sites, tmp_path):
    line = "its certificate is not a neighbour's"
    with costing_only(sites["1"], line), call(sites["1"], new_key(tmp_path)) as stranger:
        assert read_to_end(stranger) == b""


def test_an_agent_of_the_network_that_is_not_a_neighbour(sites):
    line = "its certificate is not a neighbour's"
    with costing_only(sites["2"], line), call_as(sites["0a"], sites["2"]) as distant:
        assert read_to_end(distant) == b""


def test_an_impostor_does_not_displace_the_neighbour_that_it_names(sites, tmp_path):
    line = "a caller claims to be agent 1, but its certificate is not the one pinned"
    with costing_only(sites["2"], line), call(sites["2"], new_key(tmp_path), "1") as impostor:
        assert read_to_end(impostor) == b""


def test_a_neighbour_is_known_by_its_certificate_and_not_by_its_claim(sites):
    key = sites["0c"].folder / "key.pem"
    line = "agent 0c: it sent bytes that are not a message"
    with costing_only(sites["1"], line), call(sites["1"], key, claim="2") as mock:
        mock.sendall(framed(b"\xc1"))
        read_to_end(mock)


@pytest.mark.parametrize(
    ("mock", "messages", "complaint"),
    [
        ("0a", [{"fingerprint": bytes(32)}], "its network file differs from this agent's"),
        ("0a", [{"wire": 2, "news": 1}], "it speaks version 2 of the wire protocol"),
        ("0a", [{"running": "yes"}], "it sent a malformed message"),
        ("0a", [{"asks": [0], "paillier": [b"\7", b"\2"]}], "its Paillier key does not have"),
        ("0a", [{}, b"\x91" * 100_000], "it sent bytes that are not a message"),
        ("0a", [READY], "it did not begin with a greeting"),
        ("0b", [{}, {}], "it sent a message out of turn (hello)"),
        ("0b", [{}, {"kind": "done"}, {"kind": "done"}], "it sent a message out of turn (done)"),
        ("0b", [{}, *[READY] * 50_000], "it announced a step twice, or out of order"),
        ("0b", [{}, {"kind": "reply", "parts": [], **LABEL}], "it sent a reply that was not asked"),
        ("0b", [{}, *[b""] * 50_000], "it sent a flood of heartbeats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_neighbour_that_breaks_the_protocol(sites, mock, messages, complaint):
    """A message with no kind stands for a greeting with those changes."""
    whole = (
        m if isinstance(m, bytes) or "kind" in m else hello(sites[mock], **m) for m in messages
    )
    data = b"".join(map(framed, whole))
    line = f"closed the connection to agent {mock}: {complaint}"
    with costing_only(sites["1"], line), call_as(sites[mock], sites["1"]) as connection:
        with suppress(ConnectionError, ssl.SSLError):
            connection.sendall(data)
        read_to_end(connection)


def test_an_oversized_frame_is_refused_on_its_header(sites):
    line = "agent 0c: it began a frame of 16,777,217 bytes, past the limit of 16,777,216"
    with costing_only(sites["1"], line), call_as(sites["0c"], sites["1"]) as mock:
        mock.sendall((MAX_FRAME_BYTES + 1).to_bytes(4, "big"))
        read_to_end(mock)


def test_a_neighbour_that_calls_again_and_again_leaves_nothing_behind(sites):
    site = sites["1"]

    def abandon_frames(count):
        for _ in range(count):
            with call_as(sites["0c"], site) as mock:
                assert mock.recv(1)
                mock.sendall(MAX_FRAME_BYTES.to_bytes(4, "big") + bytes(2_000_000))
                mock.shutdown(1)
                read_to_end(mock)

    with costing_only(site):
        abandon_frames(3)
        before = site.megabytes
        abandon_frames(20)
    assert site.megabytes < before + 20


def test_idle_strangers_are_capped_and_cannot_lock_a_neighbour_out(sites):
    site, cap = sites["1"], SPARE_HANDSHAKES + len(MOCKS) + 2
    lines = ["too many connections are unauthenticated", "it did not finish the TLS handshake"]
    with costing_only(site, *lines), ExitStack() as stack:
        files = site.open_files
        idle = [stack.enter_context(connect(site)) for _ in range(3 * cap)]
        for connection in idle[:-cap]:
            assert read_to_end(connection) == b""
        # One may be the status file, and one a socket on its way out.
        assert site.open_files <= files + cap + 2
        with call_as(sites["0c"], site) as mock:
            assert b"hello" in mock.recv(4096)


def replace_key(site, folder):
    """As an operator would who makes a new key and tells nobody."""
    old, new = site.load().identity, Identity.from_pem(new_key(folder).read_bytes())
    (site.folder / "key.pem").write_bytes(new.to_pem())
    site.edit("network.toml", certificate_text(old.certificate), certificate_text(new.certificate))


def test_both_ends_name_the_peer_when_a_key_or_the_network_file_differs(tmp_path):
    """Agent 2 has the wrong key, both as a caller and when called; agent 4 the wrong file."""
    with Sites(tmp_path, scenario("12345", startup_timeout=0, period=0.05)) as sites:
        replace_key(sites["2"], tmp_path)
        sites["4"].edit("network.toml", "precision = 40", "precision = 41")
        began = time.monotonic()
        sites.start()
        check = r".*Check that both sites have the same network\.toml"
        differs = ": its network file differs in a setting: network.precision is "
        expected = [
            ("1", "is not the one pinned for agent 2" + check),
            ("2", "agent 1 keeps hanging up.* this agent's certificate" + check),
            ("2", "agent 3 keeps hanging up.* this agent's certificate" + check),
            ("3", "claims to be agent 2, but its certificate is not" + check),
            ("3", "agent 4" + differs + "41 there, and at its default here"),
            ("4", "agent 3" + differs + "at its default there, and 41 here"),
        ]
        for name, line in expected:
            sites[name].until_said(line)
        for name in "135":
            sites[name].until_result(["2", "4"])
        records = sites.stop_and_check()
    minutes = (time.monotonic() - began) // 60
    assert all(len(sites[name].said(line)) <= 1 + minutes for name, line in expected)
    assert not any(record["results"] for record in records["2"] + records["4"])
