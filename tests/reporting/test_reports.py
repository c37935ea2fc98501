"""What a report says of a model, and the files that it is saved as."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from habm import (
    Couple, Entity, Every, Flow, Guard, Input, Links, Mode, Network, On, Param, Population, Stock,
    annotate, experiment, links, load, report, rewire, verify,
)  # fmt: skip
from habm.experiments import rises
from habm.formalism.entity import specify
from habm.library import Delay, Sink, Source, small_world
from habm.random import choice, uniform

EXAMPLES = Path(__file__).parents[2] / "examples"
MODELS = [path for path in sorted(EXAMPLES.rglob("*.py")) if not path.name.startswith("test_")]


def example(name):
    return load(EXAMPLES / f"{name}.py")


class Rabbits(Entity, until=10, time_unit="year"):
    fertility = Param(0.5, unit="1/year", doc="Births per rabbit.")
    room = Param(1000, unit="rabbit")
    rabbits = Stock(10, unit="rabbit")
    births = Flow(fertility * rabbits, target=rabbits)
    deaths = Flow(fertility * rabbits * rabbits / room, source=rabbits)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.name)
def test_every_example_has_a_report_and_the_main_ones_a_replay(path, read):
    kind = specify(model := load(path)).kind
    options = {"run": True, "until": kind.until / 20} if path.parent == EXAMPLES else {}
    page = read(report(model, patterns=False, effort=0, **options).html)
    page.assert_is_whole()
    assert re.findall(r"is left out[.,]", page.text("main")) == []
    if options:
        assert page["slider"].get("type") == "range" and page["replay-1"].find(".//svg") is not None
    definitions = page.text("entities")
    assert [name for name in kind.elements if name not in definitions] == []


def test_a_bare_model_has_all_that_can_be_derived_and_questions_for_the_rest(read):
    made = report(Rabbits)
    page = read(made.html)
    page.assert_is_whole()
    assert made.design == "single method" and "This is not a hybrid model" in page.text("stage-2")
    for fact in "1 stock and 2 flows", "From time 0 to 10 (year)", "1 balancing and 1 reinforcing":
        assert fact in page.text("overview")
    assert page["whole"].find(".//svg") is not None
    assert page["causal-loops"].find(".//svg") is not None
    assert sorted(row[1] for row in page.rows("loops")) == ["balancing", "reinforcing"]
    rows = page.rows("entity-1")
    assert ["fertilityBirths per rabbit.", "parameter", "0.5", "1/year"] in rows
    assert ["d(rabbits)/dt", "births − deaths"] in [row[:2] for row in rows]
    assert "Nothing is left to chance." in page.text("odd")
    assert "What is the problem, and whose is it?" in made.questions
    assert "Where do these values come from: fertility and room?" in made.questions
    assert len(page["questions"].findall(".//li")) == len(made.questions)
    assert page.root.findall(".//*[@id='slider']") == []


def test_chance_is_found_wherever_it_enters(read):
    class Field(Network, until=1):
        warrens = Population(Rabbits(rabbits=uniform(5, 10)), size=2)

    class Shop(Network, until=1):
        door, till, street = Source(on=Every(1)), Delay(uniform(1, 2)), Sink()
        way = door >> till >> street

    cases = {Rabbits(room=uniform(10, 20)): "room", Field: "warrens", Shop: "till"}
    for model, name in cases.items():
        page = read(report(model, effort=0).html)
        assert f"Chance enters through {name}." in page.text("odd")
        assert "may differ from seed to seed" in page.text("overview")


def test_a_model_with_no_elements_has_a_report(read, tmp_path):
    class Nothing(Entity, until=1):
        pass

    class Nobody(Network, until=1):
        pass

    for model in Nothing, Nobody:
        read(report(model, tmp_path / "empty.md", run=True).html).assert_is_whole()


def test_the_care_homes_have_the_structure_of_the_published_case_study(read):
    """Section 4 of Nguyen, Howick and Megiddo (2024), with its Figure 3 and Table 3."""
    model = example("care_homes")
    made = report(model, effort=0)
    page = read(made.html)
    steps = [h for h in page.headings("h2", "h3") if h.startswith(("Stage", "Step", "Building"))]
    assert [" ".join(step.split()[:2]) for step in steps] == [
        "Stage 1", "Stage 2", "Stage 3", "Step 3.1", "Step 3.2", "Step 3.3", "Stage 4", "Step 4.1",
        "Step 4.2", "Step 4.3", "Building confidence",
    ]  # fmt: skip
    network, inside, staff = "Network (ABM)", "Intra-facility (SD)", "Temporary staff (ABM)"
    assert [row[0] for row in page.rows("step-3-1")][:3] == [network, inside, staff]
    assert (made.design, made.questions) == ("integration", [])

    interfaces = {page.text(s[0]): page.text(s) for s in page["step-4-2"].iterfind("section")}
    assert f"Between {network} and {staff}" in interfaces
    for pair, designs in {(network, inside): ["1a", "5"], (inside, staff): ["1a", "7"]}.items():
        said = interfaces["Between {} and {}".format(*pair)]
        assert sorted(re.findall(r"\(design (\w+)\)", said)) == designs

    assert len(page.rows("step-4-1")) == len(links(model))
    order = {row[3]: float(row[0]) for row in page.rows("step-4-3") if len(row) == 5}
    assert order["Allocation to a shift"] < order["Staffing level"]
    assert order["Infectious bank staff"] < order["Force of infection at work"]
    assert [inside, "In Euler steps of 0.0078125", "day"] in page.rows("step-4-3")


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("designs/parallel", "parallel"),
        ("updating/a_fixed_together", "interaction"),
        ("architectures/sd_inside_agents", "integration"),
        ("architectures/processes_inside_agents", "integration"),
        ("interfaces/1b_agents_from_stock", "sequential"),
        ("epidemic_clinic", "interaction"),
        ("switching_epidemic", "dynamically switching"),
    ],
)
def test_design_is_derived(name, design):
    assert report(example(name), effort=0).design == design


def test_one_way_information_is_sequential_and_a_small_borrowed_part_enriches():
    class Buyer(Entity):
        price = Input(0)
        waiting, served = Mode(), Mode()
        buy = waiting.to(served, Guard(price < 1))

    class Market(Network):
        price = Stock(2)
        fall = Flow(price, source=price)
        buyers = Population(Buyer(), size=3)
        news = Couple(price, buyers.price)

    class Still(Entity):
        mash, wash, spirit, cask, bottle, shelf = (Stock(1) for _ in range(6))
        off, on = Mode(), Mode()
        boil = Flow(mash, source=mash, target=wash, during=on)
        light = off.to(on, Guard(mash > 0.5))

    assert [report(m, effort=0).design for m in (Market, Still)] == ["sequential", "enrichment"]


def test_a_fault_is_reported_as_verify_finds_it_and_without_the_folder(read):
    class Tank(Entity, until=5):
        level = Stock(1)
        draining, stuck = Mode(rates={level: -1}, invariant=level >= 0), Mode()
        jam = draining.to(stuck, Guard(level > 2))

    faults = [finding for finding in verify(Tank).findings if finding.status == "fault"]
    page = read(report(Tank).html)
    rows = [row for row in page.rows("checks") if row[0] == "fault"]
    assert [row[2] for row in rows] == [f"test_reports.py:{f.location.line}" for f in faults] != []
    assert ["Does every flow keep to the stated limits?", "fault", "invariant_escape"] in page.rows(
        "checks"
    )
    assert os.path.dirname(__file__) not in page.text()


def test_checks_that_were_not_made_are_not_passed(read, monkeypatch):
    assert "left out of this report" in read(report(Rabbits, effort=0).html).text("checks")
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name != "z3" and find(name))
    page = read(report(Rabbits).html)
    assert "habm[verify]" in page.text("checks") and "No fault" not in page.text()


def test_too_little_effort_leaves_checks_undecided_and_says_so(read):
    page = read(report(example("waiting_line"), effort=1e-6).html)
    assert "undecided" in page.text("checks") and "used up the work" in page.text("checks")


def test_patterns_are_met_missed_or_said_to_be_untested(read):
    class Warren(Rabbits):
        pass

    options = {"vary": {"fertility": [0.2, 0.5]}, "replications": 2, "workers": 1}
    patterns = {
        "More": rises("rabbits", along="fertility"),
        "Fewer": rises("spare", along="fertility"),
        "Holes": None,
    }
    options["measure"] = {"rabbits": "rabbits", "spare": lambda run: 1000 - run.final["rabbits"]}
    annotate(Warren, patterns=patterns, experiment=options)

    def verdicts(**keywords):
        return [row[1] for row in read(report(Warren, effort=0, **keywords).html).rows("patterns")]

    judged = ["met", "missed", "has no test"]
    assert verdicts(run=True) == verdicts(patterns=True) == judged
    assert verdicts(patterns=experiment(Warren, **options)) == judged
    assert verdicts() == ["not tested", "not tested", "has no test"]
    with pytest.raises(ValueError, match="results of Rabbits, not of Warren"):
        verdicts(patterns=experiment(Rabbits))


def test_markdown_has_the_same_sections_and_its_pictures_beside_it(read, tmp_path):
    made = report(example("waiting_line"), run=True, until=30, effort=0)
    path, *pictures = made.save(tmp_path / "the bank.md")
    page = read(MarkdownIt("commonmark").enable("table").render(path.read_text(encoding="utf-8")))
    shown = [unquote(image.get("src")) for image in page.root.iter("img")]
    assert sorted(shown) == sorted(picture.name for picture in pictures)
    assert {*tmp_path.iterdir()} == {path, *pictures} and "the bank.plot-1.svg" in shown
    assert all(ElementTree.parse(picture).getroot().tag.endswith("svg") for picture in pictures)
    titles = [h.replace(" and replay", "") for h in read(made.html).headings("h2")]
    assert [heading.replace(":", "") for heading in page.headings("h2")] == titles
    anchors = {f"#{element.get('id')}" for element in page.root.iterfind(".//*[@id]")}
    assert {element.get("href") for element in page.root.iterfind(".//*[@href]")} <= anchors


def test_the_same_model_and_seed_give_the_same_bytes_anywhere(tmp_path):
    script = (
        "import habm\n"
        "made = habm.report(habm.load('line.py'), 'r.html', run=True, until=40, seed=3, effort=1)\n"
        "made.save('r.md')"
    )
    found = []
    for number, style in enumerate(["", "font.size: 30\naxes.facecolor: red\nsvg.hashsalt: x"]):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "line.py").write_bytes((EXAMPLES / "waiting_line.py").read_bytes())
        (folder / "matplotlibrc").write_text(style)
        variables = {"PYTHONHASHSEED": str(number), "TZ": f"UTC+{number}"}
        subprocess.run(
            [sys.executable, "-c", script], cwd=folder, env=os.environ | variables, check=True
        )
        found.append({file.name: file.read_bytes() for file in folder.glob("r.*")})
    assert len(found[0]) > 5 and found[0].keys() == found[1].keys()
    assert [name for name in found[0] if found[0][name] != found[1][name]] == []


def test_the_seed_is_fixed_unless_it_is_given():
    def page(**seed):
        return report(example("waiting_line"), run=True, until=20, effort=0, **seed).html

    assert page() == page(seed=0) != page(seed=1)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"path": "r.pdf"}, ValueError, "End the name with one of .html, .md"),
        ({"path": "nowhere/r.html"}, FileNotFoundError, "there is no folder nowhere"),
        ({"until": 5}, ValueError, "until= is for the report's run, so it needs run=True"),
        ({"run": "yes"}, TypeError, "run= takes True or False"),
        ({"run": True, "sead": 1}, TypeError, "no option 'sead'.*'seed'"),
        ({"effort": -1}, ValueError, "effort"),
        ({"patterns": {"a": None}}, TypeError, "stated with habm.annotate"),
    ],
)
def test_a_mistake_is_refused_and_writes_nothing(keywords, error, message, workspace):
    with pytest.raises(error, match=message):
        report(Rabbits, **{"path": "r.html", **keywords})
    assert list(workspace.iterdir()) == []


class Lamp(Entity):
    off, on = Mode(), Mode()


def test_a_first_mode_that_is_drawn_is_chance(read):
    page = read(report(Lamp(mode=choice([Lamp.off, Lamp.on])), effort=0).html)
    assert "Runs may differ from seed to seed" in page.text("overview")
    assert "Chance enters through mode." in page.text("odd")


def test_a_topology_may_be_chance(read):
    class Street(Network):
        lamps = Population(Lamp(), size=9)
        wires, cables = Links(lamps, graph=small_world(2, 0.5)), Links(lamps)
        relay = On(Every(1), do=rewire(cables, small_world(2, 0.5)))

    page = read(report(Street, effort=0).html)
    assert "None, unless in its Python code or its graphs" in page.text("overview")
    assert "There may be chance in the code or the graph of wires and relay." in page.text("odd")


def test_brackets_in_a_doc_are_kept_unless_they_state_a_link(read):
    class Meter(Entity):
        seen = Input(0)
        low, high = Mode(), Mode()
        trip = low.to(high, Guard(seen > 1))

    class Dam(Network):
        rain = Param(1, doc="Rainfall [from Smith 2020] [to be confirmed]")
        level = Stock(0)
        filling = Flow(rain, target=level)
        meter = Meter()
        reading = Couple(level, meter.seen, doc="The level [design 2]")

    rows = [row[0] for row in read(report(Dam, effort=0).html).rows("entity-1")]
    assert "rainRainfall [from Smith 2020] [to be confirmed]" in rows
    assert "readingThe level" in rows


def test_a_stock_with_a_range_and_a_floor_shows_both(read):
    class Tank(Entity):
        level = Stock(1, range=(0, 9), non_negative=True)

    assert read(report(Tank, effort=0).html).rows("entity-1")[0][-1] == "0 to 9, stops at 0"


def test_the_level_of_confidence_is_not_rounded(read):
    class Warren(Rabbits):
        pass

    options = {"vary": {"room": [100, 200]}, "replications": 2, "confidence": 0.999}
    annotate(Warren, patterns={"Room helps.": rises("rabbits", along="room")}, experiment=options)
    assert "99.9% intervals" in read(report(Warren, patterns=True, effort=0).html).text("patterns")


def test_too_many_components_are_refused():
    parts = {f"warren_{n}": Rabbits() for n in range(1001)}
    with pytest.raises(ValueError, match="1,001 components.*make a Population"):
        report(type("Country", (Network,), parts))


def test_a_notebook_gets_the_page_in_a_frame(read):
    (frame,) = read(report(Rabbits, effort=0)._repr_html_()).root
    assert frame.tag == "iframe" and read(frame.get("srcdoc")).headings("h1") == ["Rabbits"]


def test_the_command_takes_the_options_of_run(habm_command, workspace, read):
    options = "--run --until 6 --seed 4 --set outside=-10 --record temperature --effort 0".split()
    outcome = habm_command("report", EXAMPLES / "thermostat.py", "--out", "room.html", *options)
    assert (outcome.status, outcome.out, outcome.err) == (0, "Wrote room.html\n", "")
    page = read((workspace / "room.html").read_text(encoding="utf-8"))
    assert "from time 0 to 6 (hour), with the seed 4" in page.text("results")
    assert "outside = −10" in page.text(page.root.find(".//header"))
    assert len(page["results"].findall(".//figure[@class='plot']")) == 1

    outcome = habm_command("report", f"{EXAMPLES}/waiting_line.py:Teller", "--out", "teller.md")
    assert (
        outcome.out
        == f"Wrote teller.md, and {len([*workspace.glob('*.svg')])} pictures beside it\n"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out r.txt", ".html"),
        ("--out r.html --until 3", "--until is for the report's run, so it needs --run"),
        ("--out r.html --run --record temprature", "temperature"),
        ("--out r.html --run --set power=x", "power"),
    ],
)
def test_the_command_refuses_briefly(options, message, habm_command, workspace):
    outcome = habm_command("report", EXAMPLES / "thermostat.py", *options.split())
    assert outcome.status == 1 and message in outcome.err and "Traceback" not in outcome.err
    assert list(workspace.iterdir()) == []
