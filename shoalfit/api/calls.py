"""What every function of the API does around its work: checking options, and starting workers."""

import numbers
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.errors import InputError

if TYPE_CHECKING:
    from calibrate.workers import Workers

PathLike = str | os.PathLike[str]
SEA_MODULES = ("shoalfit.sea.process",)  # for workers to import while the inputs are read

_KEYWORD = "keyword "


def keyword_error(keyword: str, problem: str, fix: str) -> InputError:
    """An error about an option. The command line shows it under the option's flag."""
    return InputError(_KEYWORD + keyword, None, problem, fix)


def named_by_flag(error: InputError) -> InputError:
    """The error as the command line tells it: `--max-time` for the keyword `max_time`."""
    keyword = str(error.source).removeprefix(_KEYWORD)
    if keyword == str(error.source) or not keyword.isidentifier():
        return error
    return InputError("--" + keyword.replace("_", "-"), error.place, error.problem, error.fix)


@contextmanager
def _naming_keywords() -> Iterator[None]:
    """The libraries name an option by its flag, which a Python caller never wrote."""
    try:
        yield
    except InputError as error:
        if isinstance(error.source, str) and error.source.startswith("--"):
            error.source = _KEYWORD + error.source.removeprefix("--").replace("-", "_")
        raise


def whole_number(keyword: str, value: Any, lowest: int, highest: int | None = None) -> int:
    """`value` as an int, or an error that names `keyword`."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < lowest or (highest is not None and value > highest):
        allowed = f"of {lowest} or more" if highest is None else f"from {lowest} to {highest}"
        raise keyword_error(keyword, f"it is {value!r}", f"Give a whole number {allowed}")
    return int(value)


def names_given(keyword: str, value: str | Sequence[str] | None) -> list[str]:
    """An option that takes one name or several."""
    if value is None or isinstance(value, str):
        return [] if value is None else [value]
    if not isinstance(value, Sequence) or not all(isinstance(name, str) for name in value):
        raise keyword_error(keyword, f"it is {value!r}", "Give a name, or a list of names")
    return list(value)


def as_path(keyword: str, value: Any) -> Path:
    """`value` as a Path, with `~` for the home folder, or an error that names `keyword`."""
    if not isinstance(value, str | os.PathLike):
        raise keyword_error(keyword, f"it is a {type(value).__name__}, not a path", "Give a path")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (never raises)


@contextmanager
def computing() -> Iterator[None]:
    """Holds BLAS to one thread, as the command does, since its sums depend on the number of threads."""
    import scipy.linalg  # noqa: F401 (only a BLAS that is loaded can be limited, and SciPy has its own)
    from threadpoolctl import threadpool_limits

    with _naming_keywords(), threadpool_limits(1):
        yield


@contextmanager
def computing_on_workers(
    backend: Any, workers: int | None, scheduler: str | None, max_time: Any, preload: Sequence[str] = ()
) -> Iterator["Workers"]:
    """As `computing`, with workers that stop on Ctrl-C or at the time limit, and end with the block."""
    from calibrate.workers import open_workers
    from calibrate.workers.options import WorkerOptions

    with (
        _naming_keywords(),
        open_workers(WorkerOptions(backend, workers, scheduler, max_time), preload) as pool,
        computing(),
    ):
        yield pool
