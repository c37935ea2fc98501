"""Coverage of modes and edges: in Python, in a diagram, and as a pytest plugin."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from habm import After, Entity, Guard, Mode, Network, Population, Stock, draw, simulate, verify
from habm.diagrams.viewing import Request
from habm.testing import Coverage, assert_always, fire

ROOT = Path(__file__).parents[2]


class Lamp(Entity, until=5):
    heat = Stock(0)
    dark, lit, burnt = Mode(), Mode(rates={heat: 1}), Mode(final=True)
    glowing = Guard(heat >= 9)
    light = dark.to(lit, After(1))
    burn = lit.to(burnt, glowing, only_if=heat < 20)
    dim = lit.to(dark, glowing)


class Street(Network):
    lamps = Population(Lamp(), size=2)


def test_runs_assertions_and_firings_count_and_only_while_it_is_open():
    with Coverage() as coverage:
        simulate(Lamp, 0.5)
        verify(Lamp)
        assert coverage.untaken(Lamp) == ["lit", "burnt", "light", "burn", "dim"]
        assert_always(Street, Street.lamps.heat < 9, 5)
        assert not fire(Lamp(mode="lit", heat=10), "dim").enabled
        assert coverage.untaken(Street) == ["lamps.burnt", "lamps.burn", "lamps.dim"]
        fire(Lamp(mode="lit", heat=10), "burn")
    fire(Lamp(mode="lit", heat=30), "dim")
    assert coverage.untaken(Lamp) == ["dim"]
    assert coverage.report().splitlines()[-1] == "Taken: 3 of 3 modes, 2 of 3 edges"


def test_only_the_random_target_that_was_drawn_counts_and_a_subclass_counts_for_its_base():
    class Coin(Entity):
        held, heads, tails = Mode(), Mode(final=True), Mode(final=True)
        toss = held.to({heads: 1, tails: 0}, After(1))

    class Penny(Coin):
        pass

    class Purse(Network):
        coins = Population(Penny(), size=3)

    with Coverage() as coverage:
        simulate(Purse, 2)
    assert coverage.untaken(Coin) == ["tails"]


def test_a_diagram_marks_what_is_untaken():
    figures = Request(Street, untaken=["lamps.burnt", "lamps.dim"]).figures("habm")
    panels = [p for f in figures for p in f.all_panels()]
    marked = [node.lines[0].text for panel in panels for node in panel.nodes if node.is_untaken]
    assert marked == ["burnt", "dim"]
    assert "not taken" in draw(Lamp, untaken=["dim"]).dot and "not taken" not in draw(Lamp).dot
    with pytest.raises(ValueError, match="Did you mean 'lamps.dim'"):
        draw(Street, untaken=["lamp.dim"])


@pytest.mark.parametrize("text", ["", "[]", '{"format_version": 2, "elements": []}'])
def test_another_file_is_refused(tmp_path, text):
    (tmp_path / "x.json").write_text(text)
    with pytest.raises(ValueError, match="not a coverage report"):
        Coverage.load(tmp_path / "x.json")


DOOR = """from habm import After, Entity, Mode

class Door(Entity):
    shut, open, stuck = Mode(), Mode(), Mode()
    push = shut.to(open, After(1))
    pull = open.to(shut, After(1))
    jam = open.to(stuck, After(2))

class Hatch(Entity):
    idle = Mode()

model = Door
"""
TESTS = """from door import Door
from habm.testing import fire

def test_push():
    assert fire(Door, "push").enabled

def test_pull():
    assert fire(Door(mode="open"), "pull").enabled
"""


def run_pytest(folder, *options):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "pytest_habm", *options]
    variables = {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("workers", [[], ["-p", "xdist.plugin", "-n2"]], ids=["alone", "xdist"])
def test_the_plugin_lists_what_no_test_took(workspace, habm_command, workers):
    (workspace / "door.py").write_text(DOOR)
    (workspace / "test_door.py").write_text(TESTS)
    assert (
        "Not taken:\ndoor.py:4: mode Door.stuck\ndoor.py:7: edge Door.jam\n"
        "door.py:10: mode Hatch.idle\nTaken: 2 of 4 modes, 2 of 3 edges\n"
    ) in run_pytest(workspace, "--habm-cov", "--habm-cov-report=taken.json", *workers)
    assert habm_command("draw", "door.py", "--coverage=taken.json", "--out=door.dot").status == 0
    assert (workspace / "door.dot").read_text().count("dashed") == 3  # one is in the legend


def test_without_its_flag_the_plugin_imports_nothing(tmp_path):
    test = (
        "import sys\ndef test(): assert 'pytest_habm' in sys.modules and 'habm' not in sys.modules"
    )
    (tmp_path / "test_light.py").write_text(test)
    assert "habm coverage" not in run_pytest(tmp_path)
