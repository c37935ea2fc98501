"""The ``habm`` command, as a user meets it."""

import csv
import json
import os
import select
import signal
import subprocess
import inspect
import sys
from pathlib import Path

import pytest
from pyarrow import parquet

from habm import Run, load, simulate
from habm.kernel import is_compiled

TANKS = """\
from habm import *
from habm.random import uniform

class Tank(Entity):
    label = Param("plain")
    note = Var(label)
    is_leaky = Param(True)
    level = Stock(uniform(1, 2), unit="[bold]m[/bold]")
    open, shut = Mode(), Mode()
    leak = Flow(where(is_leaky, level / 3, 0), source=level, during=open)

class Plant(Network, until=1):
    tank = Tank()
    spares = Population(Tank(), size=2)
"""
FAILING = """\
from habm import *

def share(n):
    return 1 / n

class Shop(Entity, until=5):
    @On(At(2))
    def divide(self, event):
        share(0)
"""
ENDLESS = """\
from habm import *

class Clock(Entity, until=1e12):
    ticks = Var(0)
    tick = On(Every(1), reset={ticks: ticks + 1})

    @On(At(0))
    def greet(self, event):
        print("running", flush=True)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals or a pseudo-terminal")


@pytest.fixture(autouse=True)
def models(workspace):
    for name, text in {"tanks": TANKS, "failing": FAILING, "endless": ENDLESS}.items():
        Path(f"{name}.py").write_text(text)


def columns(path):
    with open(path, encoding="utf-8", newline="") as file:
        return {name: values for name, *values in zip(*csv.reader(file), strict=True)}


def test_summary_gives_a_seed_that_repeats_the_run(habm_command):
    first = habm_command("run", "tanks.py")
    seed = first.out.split("seed ")[1].split(":")[0]
    assert habm_command("run", "tanks.py", "--seed", seed) == first
    assert habm_command("run", "tanks.py", "--seed", int(seed) + 1).out != first.out
    assert "[bold]m[/bold]" in first.out


def test_csv_has_round_times_and_exact_values(habm_command):
    habm_command("run", "tanks.py", "--seed=1", "--dt=0.1", "--out=a.csv")
    table, run = columns("a.csv"), simulate(load("tanks.py"), seed=1, dt=0.1)
    assert list(table) == ["time", *run]
    assert table["time"] == [str(k / 10) for k in range(11)]
    assert [float(text) for text in table["tank.level"]] == list(run["tank.level"])


@pytest.mark.parametrize(
    ("options", "last_times"),
    [
        ("--start=-100 --until=0.2 --dt=0.1", ["0.0", "0.1", "0.2"]),
        ("--until=3e-20 --dt=1e-20", ["1e-20", "2e-20", "3e-20"]),
        ("--start=2020 --until=2020.3 --dt=0.1", ["2020.1", "2020.2", "2020.3"]),
        ("--until=0", ["0.0"]),
    ],
)
def test_times_are_round_at_any_scale(options, last_times, habm_command):
    habm_command("run", "tanks.py", *options.split(), "--out=a.csv")
    assert columns("a.csv")["time"][-3:] == last_times


def test_method_step_and_record_reach_the_run(habm_command):
    options = "--set level=9 --method euler --step 1 --until 2 --dt 1 --record level --out a.csv"
    habm_command("run", "tanks.py:Tank", *options.split())
    assert columns("a.csv") == {"time": ["0.0", "1.0", "2.0"], "level": ["9.0", "6.0", "4.0"]}


@pytest.mark.parametrize(
    ("assignments", "column", "last"),
    [
        (["tank.level=-5", "tank.mode=shut"], "tank.level", "-5.0"),
        (["tank.level=1e3", "tank.is_leaky=false"], "tank.level", "1000.0"),
        (["tank.level=2", "tank.is_leaky=False", "tank.level=3"], "tank.level", "3.0"),
        (["spares.level=[4, 5]", "spares.mode=shut"], "spares[1].level", "5.0"),
        (["tank.label=12"], "tank.note", "12"),
        (["tank.label='true'"], "tank.note", "true"),
        (['tank.label=水, "a=b"'], "tank.note", '水, "a=b"'),
        (["tank.label=a\rb"], "tank.note", "a\nb"),
        *[([f"tank.label={sign}A1"], "tank.note", f"'{sign}A1") for sign in "=+-@"],
    ],
)
def test_set(assignments, column, last, habm_command):
    options = [f"--set={assignment}" for assignment in assignments]
    habm_command("run", "tanks.py", *options, "--record=*", "--record=spares.level", "--out=a.csv")
    assert columns("a.csv")[column][-1] == last


def test_column_name_is_no_formula(habm_command):
    Path("m.py").write_text("from habm import *\nM = type('M', (Entity,), {'=1+1': Stock(-1)})")
    habm_command("run", "m.py", "--until=0", "--out=a.csv")
    assert columns("a.csv")["'=1+1"] == ["-1.0"]


def test_parquet_has_the_samples_and_a_format_version(habm_command):
    habm_command(
        "run", "tanks.py", "--seed=4", "--dt=0.1", "--set=tank.label==1", "--out=a.parquet"
    )
    table = parquet.read_table("a.parquet")
    about = json.loads(table.schema.metadata[b"habm"])
    assert (about["format_version"], about["model"], about["seed"]) == (1, "Plant", 4)
    assert table.column(0).to_pylist() == [k / 10 for k in range(11)]
    assert table["tank.note"][0].as_py() == "=1"


@pytest.mark.parametrize(
    ("command", "path", "beginning"),
    [
        ("run tanks.py --plot", "a.PNG", b"\x89PNG"),
        ("run tanks.py --plot", "a.pdf", b"%PDF"),
        ("draw tanks.py --out", "a.svg", b"<?xml"),
    ],
)
def test_pictures(command, path, beginning, habm_command):
    assert habm_command(*command.split(), path).out.endswith(f"Wrote {path}\n")
    assert Path(path).read_bytes().startswith(beginning)


@pytest.mark.parametrize(("command", "path"), [("run", "a.csv"), ("draw", "a.dot")])
def test_model_that_changes_folder_does_not_move_the_output(command, path, habm_command, workspace):
    Path("data").mkdir()
    Path("m.py").write_text(f"import os\nos.chdir('data')\n{TANKS}")
    habm_command(command, "m.py", "--out", path)
    assert (workspace / path).exists()


def test_describe(habm_command):
    assert "d(level)/dt = −leak" in habm_command("describe", "tanks.py").out
    assert habm_command("describe", "tanks.py", "--latex").out.startswith(r"\begin{align*}")


def test_version_names_the_kernel(habm_command):
    kernel = "compiled" if is_compiled() else "uncompiled"
    assert habm_command("--version").out.endswith(f" ({kernel} kernel)\n")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run [/red].py", "There is no file [/red].py."),
        ("run tank.py:Plant", "There is no file tank.py. Did you mean 'tanks.py'?"),
        ("run tanks", "There is no file tanks. Did you mean 'tanks.py'?"),
        ("draw tanks.py --out a.svg --coverage c.json", "There is no file c.json."),
        ("convert tanks.py --to agents --out a.py --vary k=chance(1) --vary k=1", "has 'k' twice"),
        ("describe tanks.py:Plnt", "Did you mean 'Plant'?"),
        ("run tanks.py:Tank", "Tank has no horizon"),
        ("run tanks.py --set tank.levl=1", "--set tank.levl=1: Plant has no 'tank.levl' to set"),
        ("run tanks.py --set level=1", "Did you mean 'tank.level'?"),
        ("run tanks.py --set tank.level=high", "'tank.level' needs a number"),
        ("run tanks.py --set tank.level=", "'tank.level' needs a number"),
        ("run tanks.py --set tank.level=[1,2]", "'tank.level' needs a number"),
        ("run tanks.py --set tank.level=nan", "--set tank.level=nan: "),
        ("run tanks.py --set spares.level=[1,'a']", "needs all numbers"),
        ("run tanks.py --set tank.mode=shot", "Did you mean 'shut'?"),
        ("run tanks.py --set tank.leak=1", "is a flow, which cannot be set"),
        ("run tanks.py --set level", "--set takes name=value"),
        ("run tanks.py --record tank.levl", "Did you mean 'tank.level'?"),
        ("run tanks.py --dt 1e-12", "Choose a larger dt"),
        ("run tanks.py --until nan", "until must be a finite time"),
        ("run tanks.py --seed -1", "seed must be from 0"),
        ("run tanks.py --method rk4", "needs step"),
        # The model would fail in its turn, so these show that paths are checked first.
        ("run failing.py --out a.ods", "End the name with one of .csv, .parquet, .xlsx"),
        ("run failing.py --plot a", "End the name with one of .png, .svg, .pdf"),
        ("run failing.py --out nowhere/a.csv", "there is no folder"),
        ("run failing.py --out folder.csv", "that is a folder"),
        ("draw failing.py --out a.gif", "End the name with one of .svg"),
    ],
)
def test_bad_input_gets_one_line(command, message, habm_command):
    Path("folder.csv").mkdir()
    outcome = habm_command(*command.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert message in outcome.err


@pytest.mark.parametrize("command", ["run", "run tanks.py --until soon", "draw tanks.py", "walk"])
def test_bad_usage(command, habm_command):
    outcome = habm_command(*command.split())
    assert outcome.status == 2
    assert outcome.err.startswith("Usage: habm")


@pytest.mark.parametrize(
    ("text", "beginning"),
    [
        ("class M(Entity:", "m.py:2: SyntaxError"),
        ("class M(Entity):\n    x = Stock(y)", "m.py:3: NameError"),
        ("class M(Entity):\n    x = Stock('full')", "m.py:3: M.x needs a number"),
        ("import json\njson.loads('')", "m.py:3: JSONDecodeError"),
        ("import no_such_module", "m.py:2: ModuleNotFoundError"),
        ("raise SystemExit(0)", "m.py:2: SystemExit"),
        ("\0", "m.py:"),
    ],
)
def test_mistake_in_the_file_gets_its_line(text, beginning, habm_command):
    Path("m.py").write_text(f"from habm import *\n{text}\n")
    outcome = habm_command("run", "m.py")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert outcome.err.startswith(f"Error: {beginning}")


def test_a_workbook_has_the_samples(habm_command):
    import pandas as pd

    assert habm_command("run", "tanks.py", "--seed=1", "--dt=0.1", "--out=a.xlsx").status == 0
    book, run = pd.read_excel("a.xlsx", sheet_name=None), simulate(load("tanks.py"), seed=1, dt=0.1)
    assert list(book) == ["samples", "about"] and list(book["samples"]) == ["time", *run]
    assert list(book["samples"]["tank.level"]) == pytest.approx(run["tank.level"], rel=1e-15)


def test_a_run_warns_of_a_component_that_would_start_at_another_time(habm_command):
    Path("late.py").write_text(
        "from habm import *\n"
        "class Late(Entity, start=1990):\n    x = Stock(0)\n"
        "class Town(Network, until=1):\n    late = Late()\n"
    )
    assert "'late' starts at 1990 when it runs alone" in habm_command("run", "late.py").err
    assert habm_command("run", "late.py", "--start=0").err == ""


@pytest.mark.parametrize("command", ["describe", "explain"])
def test_what_the_file_prints_is_no_part_of_the_product(command, habm_command):
    Path("loud.py").write_text(f"{TANKS}print('hello')")
    outcome = habm_command(command, "loud.py")
    assert outcome.err == "hello\n" and "hello" not in outcome.out


def test_help_repeats_the_choices_and_defaults_of_the_functions(habm_command):
    """They are written twice, so that help need not import them."""
    from habm.cli.reporting import report
    from habm.diagrams import VIEWS
    from habm.formalism.clocks import METHODS
    from habm.reporting.reports import EFFORT, SEED

    for command, choices in ("run", METHODS), ("draw", VIEWS):
        text = "".join(habm_command(command, "--help").out.split())
        assert f"{','.join(choices[:-1])}or{choices[-1]}." in text
    defaults = inspect.signature(report).parameters
    assert (defaults["seed"].default, defaults["effort"].default) == (SEED, EFFORT)


def test_missing_extra_is_named_before_the_run(habm_command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "habm[parquet]" in habm_command("run", "failing.py", "--out=a.parquet").err


def test_exception_in_an_action_shows_only_the_users_frames(habm_command):
    outcome = habm_command("run", "failing.py", "--seed=8")
    assert outcome.status == 1
    assert [line.strip() for line in outcome.err.splitlines() if "File" in line] == [
        'File "failing.py", line 9, in divide',
        'File "failing.py", line 4, in share',
    ]
    assert "In Shop at time 2, the action of the edge 'divide' raised ZeroDivision" in outcome.err
    assert outcome.err.endswith("The seed was 8.\n")


@pytest.mark.parametrize("model", ["failing.py", "tanks.py"])
def test_failure_of_the_run_or_the_plot_replaces_nothing(model, habm_command, monkeypatch):
    def fill_disk(run, path):
        path.write_text("half a picture")
        raise OSError("No space left on device")

    monkeypatch.setattr(Run, "plot", fill_disk)
    Path("out").mkdir()
    for name in "a.csv", "a.png":
        Path("out", name).write_text("old")
    assert habm_command("run", model, "--out=out/a.csv", "--plot=out/a.png").status == 1
    assert [path.read_text() for path in Path("out").iterdir()] == ["old", "old"]


def test_output_survives_an_encoding_without_the_models_characters():
    done = subprocess.run(
        [sys.executable, "-m", "habm", "describe", "tanks.py"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"d(level)/dt = \u2212leak" in done.stdout


@pytest.fixture
def start_endless_run():
    processes = []

    def start(stderr):
        process = subprocess.Popen(
            [sys.executable, "-m", "habm", "run", "endless.py", "--out=a.csv"],
            env=os.environ | {"TERM": "xterm"},
            stdout=subprocess.PIPE,
            stderr=stderr,
            # A test run in the background would pass on that SIGINT is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        processes.append(process)
        assert process.stdout.readline() == b"running\n"
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()


@posix_only
def test_ctrl_c_stops_the_kernel_and_replaces_nothing(start_endless_run):
    Path("a.csv").write_text("old")
    process = start_endless_run(subprocess.PIPE)
    with pytest.raises(subprocess.TimeoutExpired):  # let it leave the action for the kernel
        process.wait(0.2)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60) == (b"", b"Interrupted.\n")
    assert process.returncode == 130
    assert Path("a.csv").read_text() == "old"


@posix_only
def test_long_run_shows_progress_on_a_terminal(start_endless_run):
    screen, terminal = os.openpty()
    start_endless_run(terminal)
    os.close(terminal)
    shown = b""
    while b"of 1e+12" not in shown and select.select([screen], [], [], 60)[0]:
        shown += os.read(screen, 4096)
    os.close(screen)
    assert b"of 1e+12" in shown
