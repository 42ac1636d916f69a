"""Lets a script start worker processes without an `if __name__ == "__main__":` guard.

Python runs the parent's script again in each process that it spawns, in case a task is defined there.
shoalfit's own tasks never are. So the script is hidden from a new process, which runs it only if asked
for one of its names.
"""

import contextlib
import sys
import threading
import types
from collections.abc import Iterator
from multiprocessing import spawn
from typing import Any

Whereabouts = dict[str, str]  # of the script, as multiprocessing describes them; empty in a notebook

_hiding = threading.Lock()


def whereabouts() -> Whereabouts:
    """Call this in the parent, for `offer_on_demand`."""
    main = sys.modules["__main__"]
    if name := getattr(getattr(main, "__spec__", None), "name", None):
        return {"init_main_from_name": name}
    path = getattr(main, "__file__", None)
    return {"init_main_from_path": path} if path and not path.startswith("<") else {}


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """Start the processes in this block."""
    with _hiding:
        main = sys.modules["__main__"]
        sys.modules["__main__"] = types.ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def offer_on_demand(script: Whereabouts) -> None:
    """In a worker, run the script when a task first needs something that it defines."""
    empty = sys.modules["__main__"]

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        del vars(empty)["__getattr__"]
        spawn.prepare(script)
        return getattr(sys.modules["__main__"], name)

    vars(empty)["__getattr__"] = find
