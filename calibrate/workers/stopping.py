"""Turns signals and the time limit into `Stopped`, raised only where it is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from calibrate.errors import Stopped

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class _Interrupt(BaseException):
    """Not an Exception, so that a task which records its own failures cannot mistake it for one."""


class StopRequest:
    def __init__(self) -> None:
        self.reason: str | None = None
        self._interruptible = False

    @contextmanager
    def listening(self, max_seconds: float | None) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.signal(number, self._handle) for number in (*STOP_SIGNALS, signal.SIGALRM)}
        signal.setitimer(signal.ITIMER_REAL, max_seconds or 0)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            for number, handler in previous.items():
                # Launchers repeat a signal; the repeat must not replace status 75 on the way out.
                signal.signal(number, signal.SIG_IGN if self.reason else handler or signal.SIG_DFL)

    def _handle(self, number: int, frame: object) -> None:
        self.reason = self.reason or (
            "--max-time" if number == signal.SIGALRM else signal.Signals(number).name
        )
        if self._interruptible:
            self._interruptible = False
            raise _Interrupt

    def check(self) -> None:
        if self.reason:
            raise Stopped(f"Stopped by {self.reason}. Run the same command to go on.")

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For long work whose result can be thrown away."""
        self.check()
        try:
            self._interruptible = True
            yield
        except BaseException:
            self.check()  # a library may have wrapped the interrupt in an error of its own
            raise
        finally:
            self._interruptible = False
