"""The benchmarks' models give right answers, and the runner tells right from wrong."""

import importlib
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "tools" / "benchmarks"


@pytest.fixture(scope="module")
def runner():
    before = list(sys.path)
    sys.path.insert(0, str(FOLDER))
    yield importlib.import_module("run")
    sys.path[:] = before


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "neuron habm 1000", "rooms habm 100", "queue habm 50000", "queue actions 5000",
        "queue flowchart 50000", "outbreak habm 10000 agents", "outbreak habm 100000 switching",
        "regions habm 36",
        "experiments habm 4 workers", "experiments habm 50 stored",
        "experiments habm 9 trajectories",
        "contagion habm 5000", "reservoir habm 10000", "relay habm 10", "oscillators habm 20",
        "start habm 3", "stocks habm 20", "patterns habm 100 messages", "patterns habm 100 signal",
        "patterns habm 100 channel", "patterns habm 100 thresholds", "patterns habm 100 feedback",
        "patterns habm 100 line", "patterns habm 100 shared_line", "walkers habm 2000",
        "crowd habm 2000",
    ],
)  # fmt: skip
def test_workload_gives_the_right_answer(runner, case):
    workload, tool, size, *options = case.split()
    figures = runner.programs.run(runner.programs.Case(workload, tool, int(size), tuple(options)))
    assert runner.answers.mistakes(workload, tool, int(size), figures["result"]) == []


def test_only_fixed_step_peers_get_the_looser_tolerance(runner):
    result = {"switches": 325_330, "energy": 176_546.498737 * 1.001}
    assert runner.answers.mistakes("rooms", "mesa", 10_000, result) == []
    [mistake] = runner.answers.mistakes("rooms", "habm", 10_000, result)
    assert mistake.startswith("energy")


@pytest.fixture
def bench(runner, monkeypatch, tmp_path):
    """Runs the command on the relay against C, with programs that only claim their figures."""
    page = tmp_path / "page.md"
    page.write_text(f"above\n{runner.OPENING}\nstale\n{runner.CLOSING}\nbelow\n")
    sections = runner.select(runner.targets.sections(False), ["c", "relay"])
    monkeypatch.setattr(runner, "PAGE", page)
    monkeypatch.setattr(runner, "hardware", lambda *_: "A machine.")
    monkeypatch.setattr(runner.targets, "sections", lambda _: sections)
    monkeypatch.setattr(runner.programs, "prepare", lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["run.py", "--publish"])
    monkeypatch.delenv("HABM_PEERS", raising=False)

    def run(seconds, delivered=10**6):
        times = {"habm": iter(seconds), "c": iter([1, 1, 1])}

        def claim(case, peers):
            return {"seconds": next(times[case.tool]), "result": {"delivered": delivered}}

        monkeypatch.setattr(runner.programs, "run", claim)
        runner.main()
        return page.read_text(encoding="utf-8")

    return run


def test_the_fastest_round_is_judged_and_published(bench):
    page = bench([12, 9, 11])
    assert "| relay | 1,000 | 9 | 1 | 9× | ≤ 10× | met |" in page
    assert page.startswith("above\n") and page.endswith("below\n") and "stale" not in page
    assert "| 11× | ≤ 10× | missed |" in bench([12, 13, 11])


def test_a_wrong_answer_fails_and_is_not_published(bench, runner, capsys):
    with pytest.raises(SystemExit, match="Wrong answer from relay habm 1,000: delivered is 7"):
        bench([1, 1, 1], delivered=7)
    assert "WRONG ANSWER" in capsys.readouterr().out
    assert "stale" in runner.PAGE.read_text()


def test_an_unknown_name_is_refused(runner):
    with pytest.raises(SystemExit, match="does not know roms"):
        runner.select(runner.targets.sections(False), ["roms"])
