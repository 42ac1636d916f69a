"""Runs the tutorial's commands once for a whole test session, however many processes share it."""

import fcntl
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from shoalfit.cli.main import build_app

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.fixture(scope="session")
def tutorial(tmp_path_factory):
    """The tutorial's folder. Tests must leave it as it is."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "tutorial"
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "status").exists():
            script = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL))
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            with (folder / "output").open("w") as output:
                options = {"env": {**os.environ, "PATH": path}, "stdout": output, "stderr": output}
                done = subprocess.run(["bash", "-ec", script], cwd=folder, timeout=1500, **options)
            (folder / "status").write_text(str(done.returncode))
    assert (folder / "status").read_text() == "0", (folder / "output").read_text()
    return folder / "sea"


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which is most of a page's cost."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)


def run_command(*arguments):
    """In this process, to save the imports. Errors are raised as they are."""
    build_app()([str(argument) for argument in arguments], standalone_mode=False)
