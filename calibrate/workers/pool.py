"""What a back end offers, and the pool in which the coordinator works beside its peers."""

import contextlib
import importlib
import logging
import pickle
import traceback
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from calibrate.errors import ShoalfitError
from calibrate.jobs import Task
from calibrate.workers.stopping import StopRequest

log = logging.getLogger("shoalfit")

# With more peers than this, the time they wait while the coordinator runs a task outweighs its help.
MOST_PEERS_WITH_A_WORKING_COORDINATOR = 7

Ticket = int


class Pool(Protocol):
    """A back end. Each task is known by the ticket that it was submitted with."""

    name: str

    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    def share(self, context: Any) -> None:
        """Send the first argument of all later tasks, once to each worker."""

    def submit(self, ticket: Ticket, task: Task) -> None:
        """Queue a task."""

    def collect(self) -> list[tuple[Ticket, Any]]:
        """Work or wait briefly, and return any results, in any order."""

    def close(self, exit_status: int) -> None:
        """End the workers, without waiting for their tasks. Any status but 0 is a stop or an error."""


@dataclass(frozen=True)
class Failure:
    """An exception on its way back from a worker."""

    error: ShoalfitError

    @classmethod
    def of(cls, error: BaseException, where: str) -> "Failure":
        """An unforeseen error becomes a message with its traceback, since it may not survive pickling."""
        if isinstance(error, ShoalfitError):
            return cls(error)
        details = "".join(traceback.format_exception(error))
        return cls(ShoalfitError(f"{where} failed with {type(error).__name__}: {error}\n{details}"))


class Server:
    """A worker's side of the conversation with the coordinator."""

    def __init__(self, name: str, preload: Sequence[str]) -> None:
        self.name = name
        for module in preload:
            with contextlib.suppress(Exception):  # it comes up again, and is reported, with the context
                importlib.import_module(module)
        self._context: Any = None

    def answer(self, message: bytes) -> bytes:
        """A message without a ticket is a new context; its answer says that the worker is ready."""
        ticket = None
        try:
            ticket, content = pickle.loads(message)
            if ticket is None:
                self._context = pickle.loads(content)
                threadpool_limits(1)  # a threaded BLAS would make results depend on the machine
                return encode(None, None)
            function, arguments = content
            return encode(ticket, function(self._context, *arguments))
        except (Exception, SystemExit) as error:  # a rank that left quietly would hang the others
            return encode(ticket, Failure.of(error, self.name))


def encode(ticket: Ticket | None, content: Any) -> bytes:
    """A message between the coordinator and a peer."""
    return pickle.dumps((ticket, content), pickle.HIGHEST_PROTOCOL)


class Channels(Protocol):
    """Ordered messages to and from numbered peers."""

    peers: list[int]

    def send(self, peer: int, message: bytes) -> None:
        """Never waits for the peer to finish a task."""

    def receive(self, timeout: float) -> list[tuple[int, bytes | None]]:
        """The messages that have arrived, waiting for the first; None says that the peer has died."""

    def close(self, exit_status: int) -> None:
        """As `Pool.close`."""


class PeerPool:
    """Keeps its peers fed and runs tasks itself in between. With no channels it is the serial back end."""

    def __init__(self, name: str, stop: StopRequest, channels: Channels | None = None) -> None:
        self.name = name
        self._stop = stop
        self._channels = channels
        self._context: Any = None
        self._waiting: deque[tuple[Ticket, Task]] = deque()
        self._sent: dict[int, dict[Ticket, Task]] = {
            peer: {} for peer in (channels.peers if channels else [])
        }
        self._loading: dict[int, int] = dict.fromkeys(self._sent, 0)  # contexts not yet acknowledged

    @property
    def _works_too(self) -> bool:
        return len(self._sent) <= MOST_PEERS_WITH_A_WORKING_COORDINATOR

    @property
    def size(self) -> int:
        return len(self._sent) + self._works_too

    def share(self, context: Any) -> None:
        self._context = context
        if self._channels and self._sent:
            message = encode(None, pickle.dumps(context, pickle.HIGHEST_PROTOCOL))
            for peer in self._sent:
                self._channels.send(peer, message)
                self._loading[peer] += 1

    def submit(self, ticket: Ticket, task: Task) -> None:
        self._waiting.append((ticket, task))

    def collect(self) -> list[tuple[Ticket, Any]]:
        if results := self._receive(0.0):
            return results  # their jobs may have new tasks for the peers that they left idle
        own = self._waiting.popleft() if self._waiting and self._works_too else None
        self._dispatch()
        if own is None:
            return self._receive(0.1)
        ticket, (function, arguments) = own
        try:
            with self._stop.interruptible():
                return [(ticket, function(self._context, *arguments))]
        except ShoalfitError:
            raise
        except (Exception, SystemExit) as error:
            raise Failure.of(error, "The coordinator").error from error

    def _dispatch(self) -> None:
        """A task for each idle peer, then a spare to start on while the coordinator is busy."""
        if self._channels is None:
            return
        for depth, reserve in ((1, 0), (2, 0 if self._works_too else len(self._sent))):
            for peer, sent in self._sent.items():
                if len(self._waiting) <= reserve:
                    break
                if len(sent) < depth and not self._loading[peer]:
                    ticket, sent[ticket] = self._waiting.popleft()
                    self._channels.send(peer, encode(ticket, sent[ticket]))

    def _receive(self, timeout: float) -> list[tuple[Ticket, Any]]:
        results = []
        for peer, message in self._channels.receive(timeout) if self._channels else []:
            if message is None:
                self._stop.check()
                log.warning("Worker %d died. The others take over its tasks.", peer)
                self._waiting.extendleft(self._sent.pop(peer).items())
                continue
            ticket, result = pickle.loads(message)
            if isinstance(result, Failure):
                raise result.error
            if ticket is None:
                self._loading[peer] -= 1
            else:
                del self._sent[peer][ticket]
                results.append((ticket, result))
        return results

    def close(self, exit_status: int) -> None:
        if self._channels:
            self._channels.close(exit_status)
