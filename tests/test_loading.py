"""How `habm.load` executes a file, and which model it takes."""

import sys
from pathlib import Path
from textwrap import dedent

import pytest

from habm import load, simulate
from habm.loading import split

pytestmark = pytest.mark.usefixtures("workspace")

TANK = "class Tank(Entity):\n    level = Stock(1)\n"
PLANT = TANK + "class Plant(Network):\n    tank = Tank()\n"


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("from habm import *\n" + dedent(text), encoding="utf-8")
    return name


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        (TANK, "Tank"),
        (PLANT, "Plant"),
        (PLANT + "class Site(Network):\n    plants = Population(Plant())", "Site"),
        (PLANT + "model = Tank", "Tank"),
        (PLANT + "Alias = Plant", "Plant"),
        (TANK + "full = Tank(level=9)\nclass Plant(Network):\n    tank = full", "Plant"),
        (TANK + "class Big(Tank): pass\nclass Plant(Network):\n    tank = Big()", "Plant"),
        ("Made = type('Made', (Entity,), {'x': Stock(0)})", "Made"),
        (TANK + "if __name__ == '__main__':\n    raise RuntimeError", "Tank"),
    ],
)
def test_default_model(text, chosen):
    assert load(write("m.py", text)).__name__ == chosen


def test_name_comes_before_model_and_may_be_a_configured_copy():
    write("m.py", PLANT + "model = Plant\nfull = Tank(level=9)")
    assert simulate(load("m.py:full"), 1).final["level"] == 9


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        (TANK + "class Pump(Entity): pass", "'Tank', 'Pump'"),
        (TANK + "class Big(Tank): pass", "'Tank', 'Big'"),
        (PLANT + "dry = Plant(**{'tank.level': 0})", "'Plant', 'dry'"),
    ],
)
def test_several_models_are_listed(text, choices):
    with pytest.raises(LookupError, match=f"m.py has several models: {choices}. Name one"):
        load(write("m.py", text))


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        ("from parts import Plant, Tank\nclass Pump(Entity): pass", "Pump"),
        ("from parts import Plant\nclass Better(Plant): pass", "Better"),
        ("from parts import Plant, Tank", "Plant"),
    ],
)
def test_imported_models_count_only_if_there_is_no_other(text, chosen):
    write("lib/parts.py", PLANT)
    assert load(write("lib/m.py", text)).__name__ == chosen


def test_configured_copy_of_an_imported_model():
    write("parts.py", TANK)
    model = load(write("m.py", "from parts import Tank\nfull = Tank(level=9)"))
    assert repr(model) == "Tank(level=9)"


def test_two_folders_keep_their_own_siblings():
    for level in 1, 2:
        write(f"v{level}/figures.py", f"LEVEL = {level}")
        write(f"v{level}/m.py", "import figures\nclass T(Entity):\n    x = Stock(figures.LEVEL)")
    assert [simulate(load(f"v{n}/m.py"), 1).final["x"] for n in (1, 2, 1)] == [1, 2, 1]


def test_action_imports_a_sibling_during_the_run():
    write("lib/late_figures.py", "LEVEL = 7")
    model = """
        class Tank(Entity):
            level = Var(0)

            @On(At(1))
            def fill(self, event):
                import late_figures
                self.level = late_figures.LEVEL
    """
    assert simulate(load(write("lib/m.py", model)), 2).final["level"] == 7


def test_file_does_not_displace_the_standard_module_of_its_name(monkeypatch):
    monkeypatch.delitem(sys.modules, "sched", raising=False)
    load(write("sched.py", TANK))
    import sched

    assert hasattr(sched, "scheduler")


def test_file_may_define_a_dataclass():
    text = "import dataclasses\n@dataclasses.dataclass\nclass Size:\n    litres: 'int'\n"
    assert load(write("m.py", text + TANK)).__name__ == "Tank"


def test_edited_file_is_read_again():
    load(write("m.py", TANK))
    assert load(Path(write("m.py", TANK.replace("Tank", "Pond")))).__name__ == "Pond"


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        (r"C:\models\tank.py", (r"C:\models\tank.py", None)),
        (r"C:\models\tank.py:Tank", (r"C:\models\tank.py", "Tank")),
        ("C:tank.py", ("C:tank.py", None)),
        ("tank.py:Réservoir", ("tank.py", "Réservoir")),
        ("tank", ("tank", None)),
    ],
)
def test_drive_is_not_a_name(source, parts):
    assert split(source) == parts


@pytest.mark.parametrize(
    ("text", "source", "error", "message"),
    [
        (TANK, "n.py:Tank", FileNotFoundError, "There is no file n.py"),
        (TANK, ".", IsADirectoryError, "is a folder"),
        (TANK, "m.py:Tnak", LookupError, "Did you mean 'Tank'"),
        (TANK + "model = 3", "m.py", TypeError, "'model' in m.py is not a model"),
        ("x = 1", "m.py", LookupError, "m.py defines no model"),
        ("1 / 0", "m.py", ZeroDivisionError, "division"),
    ],
)
def test_bad_source(text, source, error, message):
    write("m.py", text)
    with pytest.raises(error, match=message):
        load(source)


def test_a_python_file_states_its_own_encoding():
    write("m.py", TANK)
    with pytest.raises(ValueError, match="encoding= is not for a Python file"):
        load("m.py", encoding="cp1250")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_with_a_byte_order_mark(encoding):
    Path("marked.py").write_text("from habm import *\n" + TANK, encoding=encoding)
    assert simulate(load("marked.py"), 1).final["level"] == 1
