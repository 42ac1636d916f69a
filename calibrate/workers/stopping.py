"""Turns signals and the time limit into `Stopped`, raised only where it is safe."""

import logging
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from calibrate.errors import ShoalfitError, Stopped

log = logging.getLogger("shoalfit")

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_HANDLED = (*STOP_SIGNALS, signal.SIGALRM)  # the alarm is the time limit
_PATIENCE_SECONDS = 4.0  # with native code, during which Python runs no signal handler


class _Interrupt(BaseException):
    """Not an Exception, so that a task which records its own failures cannot mistake it for one."""


class StopRequest:
    def __init__(self) -> None:
        self.reason: str | None = None
        self._interruptible = _Interruptible(self)
        self._save: Callable[[], None] | None = None

    @contextmanager
    def listening(self, max_seconds: float | None) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.signal(number, self._handle) for number in _HANDLED}
        try:
            with self._watching():
                signal.setitimer(signal.ITIMER_REAL, max_seconds or 0)
                yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            for number, handler in previous.items():
                # Launchers repeat a signal; the repeat must not replace status 75 on the way out.
                signal.signal(number, signal.SIG_IGN if self.reason else handler or signal.SIG_DFL)

    def check(self) -> None:
        if self.reason:
            raise self._stopped()

    def interruptible(self) -> "_Interruptible":
        """A `with` block for long work whose result can be thrown away."""
        return self._interruptible

    @contextmanager
    def rescuing(self, save: Callable[[], None]) -> Iterator[None]:
        """If interruptible work does not heed a stop, call `save` from another thread and end the process."""
        self._save = save
        try:
            yield
        finally:
            self._save = None

    def _stopped(self) -> Stopped:
        return Stopped(f"Stopped by {self.reason}. Run the same command to go on.")

    def _note(self, number: int) -> None:
        name = "--max-time" if number == signal.SIGALRM else signal.Signals(number).name
        self.reason = self.reason or name

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._note(number)
        self._interruptible.interrupt(frame)

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Python writes each signal's number to this socket at once, whatever the main thread is doing."""
        heard, wakeup = socket.socketpair()
        wakeup.setblocking(False)
        over = threading.Event()

        def watch() -> None:
            while (number := heard.recv(1)) and number[0] not in _HANDLED:
                pass
            while number and not over.wait(_PATIENCE_SECONDS):
                self._note(number[0])
                with self._interruptible.leaving:
                    if self._interruptible.depth and self._save:
                        self._save_and_exit(self._save)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        previous = signal.set_wakeup_fd(wakeup.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
            over.set()
            wakeup.shutdown(socket.SHUT_WR)
            watcher.join()
            wakeup.close()
            heard.close()

    def _save_and_exit(self, save: Callable[[], None]) -> None:
        outcome: ShoalfitError = self._stopped()
        try:
            save()
        except ShoalfitError as error:
            outcome = error
        log.info("%s", outcome)
        os._exit(outcome.exit_status)


class _Interruptible:
    """A class, because a signal could strike inside contextlib, outside both the block and its clean-up."""

    def __init__(self, stop: StopRequest) -> None:
        self._stop, self.depth = stop, 0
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
        if not self.depth:
            return
        while frame:
            if frame.f_code in (self.__enter__.__code__, self.__exit__.__code__):
                return
            frame = frame.f_back
        raise _Interrupt
