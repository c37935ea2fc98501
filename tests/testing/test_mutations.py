"""The mutation run, on a model whose fates are known."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

TOOL = Path(__file__).parents[2] / "tools" / "mutations.py"
MODEL = """from habm import After, Entity, Mode, Var

class Kiln(Entity, until=3):
    loads, spare = Var(0), Var(0)
    cold, hot = Mode(), Mode()
    light = cold.to(hot, After(1), only_if=loads < 5, reset={loads: loads + 1, spare: 1})
"""
TEST = """from kiln import Kiln
from habm.testing import fire

def test_light():
    after = fire(Kiln, "light")
    assert (after.mode, after.state["loads"]) == ("hot", 1)
"""


@pytest.fixture(scope="module")
def tool():
    return runpy.run_path(TOOL)


def mutate(*arguments):
    command = [sys.executable, TOOL, "--workers", "2", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_each_mutant_has_one_change(tool):
    found = {m.change: m.source for m in tool["mutants"](MODEL)}
    edge = "light = cold.to({}, After(1), only_if=loads {} 5, reset={{{}}})"
    assert {change: source.splitlines()[-1].strip() for change, source in found.items()} == {
        "swap the target `hot` for `cold`": edge.format("cold", "<", "loads: loads + 1, spare: 1"),
        "flip `loads < 5`": edge.format("hot", ">", "loads: loads + 1, spare: 1"),
        "drop the reset of `loads`": edge.format("hot", "<", "spare: 1"),
        "drop the reset of `spare`": edge.format("hot", "<", "loads: loads + 1"),
    }


def test_only_the_mutant_that_nothing_reads_survives(tmp_path):
    (tmp_path / "kiln.py").write_text(MODEL)
    (tmp_path / "test_kiln.py").write_text(TEST)
    done = mutate(tmp_path / "kiln.py")
    assert "| `kiln.py` | 1 | 4 |" in done.stdout
    assert done.stdout.endswith(
        "| 3 (75%) |\n\nNot caught:\n\n- `kiln.py`: drop the reset of `spare` (line 6)\n\n"
    )
    assert (tmp_path / "kiln.py").read_text() == MODEL


def test_inherited_modes_and_resets_with_a_name_are_mutated_too(tool):
    source = """
class Lamp(Entity):
    dark, lit = Mode(), Mode()
wear = {Lamp.uses: 1}
class Torch(Lamp):
    light = Lamp.dark.to(Lamp.lit, After(1), reset=wear)
"""
    assert [mutant.source.splitlines()[-1].strip() for mutant in tool["mutants"](source)] == [
        "light = Lamp.dark.to(Lamp.dark, After(1), reset=wear)",
        "light = Lamp.dark.to(Lamp.lit, After(1), reset={})",
    ]


def test_a_sample_repeats_and_has_each_kind_of_change(tool):
    path = tool["EXAMPLES"] / "care_homes.py"
    first, second, whole = (tool["read_subject"](path, most) for most in (2, 2, 0))
    assert first.mutants == second.mutants and first.possible == len(whole.mutants) > 6
    kinds = sorted(mutant.change.split()[0] for mutant in first.mutants)
    assert kinds == ["drop", "drop", "flip", "flip", "swap", "swap"]


def test_every_example_has_a_suite_that_exists(tool):
    assert [
        path.name for path in tool["examples"]() if not tool["read_subject"](path, 1).suites
    ] == []
    for suite in tool["SUITES"]:
        file, _, test = suite.partition("::")
        assert f"def {test}" in (tool["ROOT"] / file).read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_example_in_a_folder_is_caught_by_its_test_of_behaviour_alone():
    examples = TOOL.parents[1] / "examples"
    done = mutate(
        examples / "interfaces" / "5_state_affects_flow.py", examples / "clinic_sizing.py"
    )
    assert "| `interfaces/5_state_affects_flow.py` | 1 | 1 | 0 (0%) | 1 (100%) |" in done.stdout
    assert "Nothing to mutate: `clinic_sizing.py`." in done.stdout


COUNTER = """from habm import At, Entity, On, Var

class Counter(Entity, until=2):
    a, b, c, d, e = Var(0), Var(0), Var(0), Var(0), Var(0)
    note = On(At(1), reset={a: 1, b: 1, c: 1, d: 1, e: 1})  # all at once
"""
UNFAIR_TESTS = """import os, pathlib, time
import pytest
import habm
from counter import Counter

SOURCE = pathlib.Path(__file__).with_name("counter.py").read_text()

@pytest.fixture(scope="module")
def final():
    return habm.simulate(Counter).final

def test_the_layout(final):
    assert "# all at once" in SOURCE

def test_the_text():
    assert habm.verify(Counter).ok and "a: 1" in SOURCE

def test_behaviour(final):
    if not final["b"]:
        time.sleep(600)
    if not final["c"]:
        hoard = b"x" * 900_000_000
        time.sleep(600)
    if not final["d"]:
        os._exit(1)
    assert final["e"]
"""


@pytest.mark.slow
def test_only_a_test_that_simulates_and_fails_for_the_fault_catches_it(tmp_path):
    (tmp_path / "counter.py").write_text(COUNTER)
    (tmp_path / "test_counter.py").write_text(UNFAIR_TESTS)
    done = mutate(tmp_path / "counter.py", "--limit", "15", "--memory", "800")
    assert "test_the_layout fails without any fault" in done.stderr
    assert "| `counter.py` | 1 | 5 | 0 (0%) | 1 (20%) |" in done.stdout
    fates = {"a": "Not caught", "b": "Out of time", "c": "Out of memory", "d": "Crashed"}
    for name, fate in fates.items():
        assert f"{fate}:\n\n- `counter.py`: drop the reset of `{name}` (line 5)\n" in done.stdout
