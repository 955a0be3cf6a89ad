"""What the log says about connections that fail, and how often."""

import errno
import logging
import os
import ssl
import time
from collections import defaultdict
from collections.abc import Mapping

from agentd.config.address import Address
from agentd.runtime.monitoring.throttle import Throttle

_LINES_A_MINUTE = 10
_DOUBT_SECONDS = 1.0
# Neighbours start and restart, so calls fail for a while before it is worth a line.
_PATIENCE_SECONDS = 3.0
_CHECK_FILES = "Check that both sites have the same network.toml, with each one's own certificate"
_OTHER_CERTIFICATE = "its certificate is not the one in this site's network file"
_NOT_ACCEPTED = "it hangs up, so its network file may lack this agent, or its present certificate"

log = logging.getLogger(__name__)


class Complaints:
    """Each neighbour has its own share of the log, so that a noisy one cannot hide another."""

    def __init__(self) -> None:
        self._strangers = Throttle(log, _LINES_A_MINUTE)
        self._own = Throttle(log, _LINES_A_MINUTE)
        self._neighbors: dict[str, Throttle] = defaultdict(lambda: Throttle(log, _LINES_A_MINUTE))
        # For the status: why each neighbour's link does not come about, as far as is known.
        self.faults: dict[str, str] = {}
        self._hanging_up_since: dict[str, float] = {}
        self._calling_since: dict[str, float] = {}
        self._causes_told: dict[str, set[str]] = {}

    def about_listening(self, text: str) -> None:
        self._own.warn(text)

    def about(self, peer: str, text: str) -> None:
        self._neighbors[peer].warn(text)

    def refused_caller(self, host: str, claimed: str | None, error: OSError | None) -> None:
        """`claimed` is the neighbour that the caller said it was. No error: it was not pinned."""
        unpinned = error is None or isinstance(error, ssl.SSLCertVerificationError)
        if claimed is not None and unpinned:
            self.faults[claimed] = _OTHER_CERTIFICATE
            self.about(
                claimed,
                f"a caller claims to be agent {claimed}, but its certificate is not the one pinned "
                f"for that agent. {_CHECK_FILES}",
            )
        elif claimed is not None:
            self.hung_up(claimed)
        else:
            why = "its certificate is not a neighbour's" if unpinned else _handshake_fault(error)
            self._strangers.warn(f"refused a caller from {host}: {why}")

    def calling(self, peer: str) -> None:
        self._calling_since.setdefault(peer, time.monotonic())

    def unreachable(self, peer: str, address: Address, failures: Mapping[str, OSError]) -> None:
        """Tells each cause once in an outage. `failures` has each IP address that was tried."""
        causes = "; ".join(
            _call_fault(error) if ip == address.host else f"at {ip}, {_call_fault(error)}"
            for ip, error in sorted(failures.items())
        )
        told = self._causes_told.setdefault(peer, set())
        now = time.monotonic()
        has_lasted = now - self._calling_since.get(peer, now) >= _PATIENCE_SECONDS
        if has_lasted:
            self.faults[peer] = f"calls to {address} keep failing: {causes}"
        if has_lasted and causes not in told and len(told) < _LINES_A_MINUTE:
            told.add(causes)
            log.info("calls to agent %s at %s keep failing: %s", peer, address, causes)
        else:
            log.debug("cannot reach agent %s at %s: %s", peer, address, causes)

    def linked(self, peer: str) -> None:
        self._calling_since.pop(peer, None)
        self._causes_told.pop(peer, None)

    def wrong_certificate(self, peer: str, address: Address) -> None:
        self.faults[peer] = _OTHER_CERTIFICATE
        self.about(
            peer,
            f"the certificate at {address} is not the one pinned for agent {peer}. {_CHECK_FILES}",
        )

    def hung_up(self, peer: str) -> None:
        """This is all that an agent sees of its certificate being refused.

        A neighbour that is killed or frozen just then looks the same, but does not keep it up.
        """
        now = time.monotonic()
        if now - self._hanging_up_since.setdefault(peer, now) >= _DOUBT_SECONDS:
            self.faults[peer] = _NOT_ACCEPTED
            self.about(
                peer,
                f"agent {peer} keeps hanging up without a word, so it may not accept this agent's "
                f"certificate. {_CHECK_FILES}",
            )

    def spoke(self, peer: str) -> None:
        self._hanging_up_since.pop(peer, None)
        self.faults.pop(peer, None)


def _call_fault(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Check that it runs, and what its log says it listens on"
    if isinstance(error, TimeoutError):
        return "no answer comes. Check that its machine is up, and that firewalls let the port pass"
    if error.errno in (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.EADDRNOTAVAIL):
        return "there is no route to it. Check the network, and that both sites have IPv4 or IPv6"
    if error.errno and not isinstance(error, ConnectionError):
        return os.strerror(error.errno)
    return "the call is cut off. Check what forwards that port"


def _handshake_fault(error: OSError | None) -> str:
    if not isinstance(error, ssl.SSLError):
        return "it did not finish the TLS handshake"
    if error.reason == "PEER_DID_NOT_RETURN_A_CERTIFICATE":
        return "it showed no certificate"
    return "it does not speak TLS 1.3"
