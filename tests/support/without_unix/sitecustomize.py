"""On the path of a Python process, this removes the names that Windows or macOS lacks."""

import os
import signal
import sys
import types
from multiprocessing import popen_fork

# The standard library still runs on Linux, and keeps what it needs there.
popen_fork.signal = types.SimpleNamespace(**vars(signal))

for module in ("fcntl", "grp", "pwd", "resource", "termios"):
    sys.modules[module] = None
for name in ("SIGUSR1", "SIGUSR2", "SIGALRM", "SIGHUP", "SIGKILL", "SIGQUIT", "SIGPIPE"):
    delattr(signal, name)
for name in ("alarm", "setitimer", "pthread_kill", "pthread_sigmask"):
    delattr(signal, name)
for name in ("fork", "getuid", "getpgrp", "killpg", "pread", "pwrite", "sched_getaffinity", "sched_yield"):
    delattr(os, name)

_kill = os.kill


def kill(pid, number):
    assert number != 0, "on Windows this does not ask whether a process is running, but interrupts it"
    _kill(pid, number)


os.kill = kill
