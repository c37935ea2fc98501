"""What all the tests share."""

import sys
from dataclasses import dataclass

import pytest

from habm.cli import main
from habm.kernel import is_compiled


def pytest_collection_modifyitems(items):
    if not is_compiled():
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip(reason="too slow for the uncompiled kernel"))


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """An empty working folder. Loading a model from it leaves sys.path as it was."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def habm_command(workspace, capsys):
    """Runs the command line in this process, which spares each test a second of imports."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
