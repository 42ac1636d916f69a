"""Turns signals and the time limit into `Stopped`, raised only where it is safe."""

import _thread
import contextlib
import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

from calibrate.errors import ShoalfitError, Stopped

log = logging.getLogger("shoalfit")

# Windows has no SIGUSR1, and only Windows has SIGBREAK.
STOP_SIGNALS: tuple[signal.Signals, ...] = tuple(
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGINT", "SIGBREAK") if hasattr(signal, name)
)
_TIME_LIMIT = "--max-time"
_PATIENCE_SECONDS = 4.0  # with native code, during which Python runs no signal handler
_LONGEST_WAIT_SECONDS = 3600.0  # some systems refuse a timeout of weeks

_owns_process = False


def own_the_process() -> None:
    """Say that the process ends with this work, as a command does and a notebook does not.

    After a stop it then ignores further signals, and ends even if a model is stuck in native code.
    """
    global _owns_process
    _owns_process = True


def owns_the_process() -> bool:
    """Whether `own_the_process` has been called."""
    return _owns_process


def leave_stop_file() -> None:
    """Tell a job script that the work stopped with a checkpoint. A launcher may lose the exit status."""
    if name := os.environ.get("SHOALFIT_STOP_FILE"):
        with contextlib.suppress(OSError):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).touch()


class Interrupted(Stopped, KeyboardInterrupt):
    """Ctrl-C ended a call from Python, after a checkpoint. Either of the two base classes catches it."""


class _Interrupt(BaseException):
    """Not an Exception, so that a task which records its own failures cannot mistake it for one."""


class StopRequest:
    """Whether the work has been asked to stop. Any thread may ask, by setting `reason`."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self.deadline: float | None = None  # the time limit, by time.monotonic
        self._interruptible = _Interruptible(self)
        self._save: Callable[[], None] | None = None

    @contextlib.contextmanager
    def listening(self, max_seconds: float | None) -> Iterator[None]:
        """Heed the time limit and, in the main thread, the signals. Their handlers are then put back."""
        self.deadline = None if max_seconds is None else time.monotonic() + max_seconds
        is_main = threading.current_thread() is threading.main_thread()
        # A handler that was set outside Python shows as None, and could not be put back.
        handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS if is_main}
        previous = {number: handler for number, handler in handlers.items() if handler is not None}
        try:
            for number in previous:
                signal.signal(number, self._handle)
            with self._watching(is_main):
                yield
        finally:
            for number, handler in previous.items():
                # Launchers repeat a signal; the repeat must not replace a command's status 75.
                signal.signal(number, signal.SIG_IGN if self.reason and _owns_process else handler)
        if self.reason != _TIME_LIMIT and not _owns_process:
            self.check()  # the work was complete, but the caller may have more to do

    def check(self) -> None:
        """Raise `Stopped` if a stop has been asked for."""
        if self.reason:
            raise self._stopped() from None

    def interruptible(self) -> "_Interruptible":
        """A `with` block for long work whose result can be thrown away."""
        return self._interruptible

    @contextlib.contextmanager
    def rescuing(self, save: Callable[[], None]) -> Iterator[None]:
        """If interruptible work does not heed a stop, call `save` from another thread."""
        self._save = save
        try:
            yield
        finally:
            self._save = None

    def _stopped(self) -> Stopped:
        if _owns_process:
            return Stopped(f"Stopped by {self.reason}. Run the same command to go on.")
        kind = Interrupted if self.reason == "SIGINT" else Stopped
        return kind(f"Stopped by {self.reason}. Make the same call to go on.")

    def _note(self, number: int) -> None:
        self.reason = self.reason or signal.Signals(number).name

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._note(number)
        self._interruptible.interrupt(frame)

    @contextlib.contextmanager
    def _watching(self, is_main: bool) -> Iterator[None]:
        """Python writes each signal's number to this socket at once, whatever the main thread is doing."""
        heard, wakeup = socket.socketpair()
        wakeup.setblocking(False)
        over = threading.Event()

        def watch() -> None:
            if self._wait_for_stop(heard):
                while not over.wait(_PATIENCE_SECONDS):
                    self._rescue()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        previous = signal.set_wakeup_fd(wakeup.fileno(), warn_on_full_buffer=False) if is_main else None
        try:
            yield
        finally:
            if previous is not None:
                signal.set_wakeup_fd(previous)
            over.set()
            wakeup.shutdown(socket.SHUT_WR)
            watcher.join()
            wakeup.close()
            heard.close()

    def _wait_for_stop(self, heard: socket.socket) -> bool:
        """False if the work ends first."""
        while True:
            left = _LONGEST_WAIT_SECONDS if self.deadline is None else self.deadline - time.monotonic()
            if left <= 0:
                self.reason = self.reason or _TIME_LIMIT
                self._interrupt_main_thread()
                return True
            heard.settimeout(min(left, _LONGEST_WAIT_SECONDS))
            with contextlib.suppress(TimeoutError):
                number = heard.recv(1)
                if not number:
                    return False
                if number[0] in STOP_SIGNALS:
                    self._note(number[0])
                    return True

    def _interrupt_main_thread(self) -> None:
        """Work in another thread cannot be interrupted, and stops after its present task."""
        if signal.getsignal(signal.SIGINT) != self._handle:
            return
        if hasattr(signal, "pthread_kill"):  # a real signal also ends a wait in the system
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            _thread.interrupt_main()

    def _rescue(self) -> None:
        with self._interruptible.leaving:
            if not (self._interruptible.depth and self._save):
                return
            outcome: ShoalfitError = self._stopped()
            try:
                self._save()
                leave_stop_file()
            except ShoalfitError as error:
                outcome = error
            if _owns_process:
                log.info("%s", outcome)
                os._exit(outcome.exit_status)
            self._save = None
            said = "The finished work is saved." if isinstance(outcome, Stopped) else outcome
            log.warning("%s The call will end when the model's present run does.", said)


class _Interruptible:
    """A class, because a signal could strike inside contextlib, outside both the block and its clean-up."""

    def __init__(self, stop: StopRequest) -> None:
        self._stop = stop
        self.depth = 0
        self.leaving = threading.Lock()  # a rescue holds it, so that the state cannot change under its save

    def __enter__(self) -> None:
        self._stop.check()
        self.depth += 1

    def __exit__(self, kind: type | None, *details: object) -> None:
        with self.leaving:
            self.depth -= 1
        if kind:
            self._stop.check()  # a library may have wrapped the interrupt in an error of its own

    def interrupt(self, frame: FrameType | None) -> None:
        """Raise in a signal handler, if the interrupted frame is safely inside the block."""
        if not self.depth:
            return
        while frame:
            if frame.f_code in (self.__enter__.__code__, self.__exit__.__code__):
                return
            frame = frame.f_back
        raise _Interrupt
