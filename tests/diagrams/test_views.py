"""The six views: what each shows, that it can be read, and how a large model folds."""

import functools
import itertools
import json
import random
import string
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest

import habm
from habm import (
    Aux, Entity, Every, Flow, Mode, Network, On, Param, Population, Stock, describe, draw, lookup,
)  # fmt: skip
from habm.diagrams import VIEWS, views
from habm.diagrams.viewing import Request
from habm.diagrams.graph import Line
from habm.diagrams.layout import text as set_text
from habm.library import Delay, Sink, Smooth, Source

EXAMPLES = Path(__file__).parents[2] / "examples"
SHOWN = {
    "waiting_line": ["habm", "statechart", "stock-flow", "causal-loop", "modules"],
    "supply_chain_market": list(VIEWS),
    "care_homes": ["habm", "statechart", "stock-flow", "causal-loop", "modules"],
}
EVERY_VIEW = [(name, view) for name in SHOWN for view in SHOWN[name]]


@functools.cache
def model(name):
    return habm.load(EXAMPLES / f"{name}.py")


@functools.cache
def drawn(name, view):
    return draw(model(name), view=view)


def groups(diagram, kind="node"):
    return [g for g in ET.fromstring(diagram.svg).iterfind(".//{*}g") if g.get("class") == kind]


def texts(diagram):
    """That of each box, with its lines joined."""
    found = (" ".join(t.text or "" for t in g.iterfind(".//{*}text")) for g in groups(diagram))
    return [" ".join(text.split()) for text in found if text]


def words(diagram):
    return " | ".join(texts(diagram))


def name_of(node):
    lines = [line.text for line in node.lines if line.tone != "small"]
    is_broken = node.role in ("stock", "tap", "quantity", "shadow", "constant")
    return "".join(lines if is_broken else lines[:1]) or node.role


def arrows(model, view, **options):
    figures = Request(model, **options).figures(view)
    panels = [p for figure in figures for p in figure.all_panels()]
    return {(name_of(a.tail), name_of(a.head), a.label or a.role) for p in panels for a in p.arrows}


def along(role, *names):
    return {(*pair, role) for pair in itertools.pairwise(names)}


def overlapping(diagram):
    labels = [mark for mark in diagram._picture.marks if mark.attributes["label"]]
    return [
        (name_of(one.key), name_of(two.key))
        for one, two in itertools.combinations(labels, 2)
        for apart, reach in [(one.centre - two.centre, (one.size + two.size) / 2)]
        if abs(apart.real) < reach.real - 0.5 and abs(apart.imag) < reach.imag - 0.5
    ]


@pytest.mark.parametrize("name", SHOWN)
def test_which_views_have_something_to_show(name):
    assert views(model(name)) == SHOWN[name]


@pytest.mark.parametrize(("name", "view"), EVERY_VIEW)
def test_each_view_fits_a_page_has_a_legend_and_no_labels_overlap(name, view):
    diagram = drawn(name, view)
    assert overlapping(diagram) == []
    assert ("Legend" in texts(diagram)) and not diagram.is_empty
    # In whichever font, a width of 180 mm then gives text as large as 6-point Helvetica.
    alphabet = set_text(Line(2 * string.ascii_lowercase)).width
    alphabet -= set_text(Line(string.ascii_lowercase)).width  # and so without the margins
    width = float(ET.fromstring(diagram.svg).get("width").removesuffix("pt"))
    assert alphabet * 510 / width >= 6 * 12.73


@pytest.mark.parametrize("name", SHOWN)
@pytest.mark.parametrize("view", ["stock-flow", "causal-loop"])
def test_no_arrow_runs_through_a_name(name, view):
    picture, t = drawn(name, view)._picture, np.linspace(0, 1, 60)
    names = [mark for mark in picture.marks if mark.attributes["label"]]
    arcs = [stroke for stroke in picture.strokes if stroke.ends[0]]
    assert arcs
    for arc in arcs:
        a, b, c, d = arc.curve
        points = (1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d
        for mark in (mark for mark in names if mark.key not in arc.ends):
            offset, core = points - mark.centre, mark.size / 3
            is_within = (abs(offset.real) < core.real) & (abs(offset.imag) < core.imag)
            assert not is_within.any(), (*map(name_of, arc.ends), name_of(mark.key))


def test_the_statechart():
    assert arrows(model("waiting_line"), "statechart") == (
        along("transition", "start", "arriving", "queue_up", "waiting", "give_up", "gone")
        | along("transition", "waiting", "get_served", "served")
        | along("transition", "start", "idle", "begin", "busy", "finish", "idle")
    )
    shown = texts(drawn("waiting_line", "statechart"))
    assert "give_up fed_up: when anger ≥ patience / send leave" in shown
    assert "annoyance" not in " ".join(shown)


def test_stocks_and_flows(bass):
    assert arrows(bass, "stock-flow") == (
        along("conduit", "potential", "adoption", "adopters")
        | along("influence", "innovation", "advertising", "adoption")
        | along("influence", "imitation", "word_of_mouth", "adoption")
        | along("influence", "potential", "advertising")
        | {(stock, "word_of_mouth", "influence") for stock in ("potential", "adopters")}
    )
    shown = words(draw(bass(imitation=0.5), view="stock-flow"))
    assert "potential starts at 1000 [person]" in shown and "imitation = 0.5" in shown
    assert "word_of_mouth = imitation · potential · adopters / 1000" in shown


def test_a_reset_is_a_pipe_only_if_one_stock_gains_what_another_loses():
    class Purse(Entity):
        a, b, share = Stock(9), Stock(0), Param(0.5)
        pay = On(Every(1), reset={a: (1 - share) * a, b: b + share * a})
        skim = On(Every(1), reset={a: a - 2, b: b + 1})

    assert arrows(Purse, "stock-flow") == along("transfer", "a", "pay", "b") | {
        ("share", "pay", "influence"), ("skim", "a", "change"), ("skim", "b", "change"),
    }  # fmt: skip


def random_plumbing(seed):
    rng = random.Random(seed)
    stocks = [Stock(1) for _ in range(rng.randint(2, 7))]
    members = {f"stock_{n}": stock for n, stock in enumerate(stocks)}
    for n in range(len(stocks) + 3):
        members[f"value_{n}"] = value = Aux(rng.choice(stocks) * rng.choice(stocks))
        source, target = rng.sample([*stocks, None], 2)
        members[f"flow_{n}"] = Flow(value, source=source, target=target)
    return type("Plumbing", (Entity,), members)


@pytest.mark.parametrize("seed", range(4))
def test_each_pipe_is_painted_from_its_source_through_its_valve_to_its_target(seed):
    kind = random_plumbing(seed)
    diagram = draw(kind, view="stock-flow")
    assert overlapping(diagram) == []
    picture = diagram._picture
    stocks = {name_of(m.key): m for m in picture.marks if getattr(m.key, "role", "") == "stock"}

    def stock_at(point):
        for name, mark in stocks.items():
            offset = point - mark.centre
            if (
                max(abs(offset.real) - mark.size.real / 2, abs(offset.imag) - mark.size.imag / 2)
                < 1
            ):
                return name

    pipes = [s for s in picture.strokes if s.attributes.get("penwidth") == "4.6"][:-1]  # the legend
    painted = [(stock_at(pipe.curve[0]), stock_at(pipe.tip)) for pipe in pipes]
    flows = habm.formalism.entity.specify(kind).kind.flows.values()
    assert sorted(painted, key=str) == sorted(((f.source, f.target) for f in flows), key=str)
    for flow in flows:
        name = next(
            m for m in picture.marks if m.attributes["label"] and name_of(m.key) == flow.name
        )
        own = [
            p for p, ends in zip(pipes, painted, strict=True) if ends == (flow.source, flow.target)
        ]
        points = np.concatenate([np.linspace(p.curve[:-1], p.curve[1:], 20).ravel() for p in own])
        assert abs(points - name.centre).min() < name.size.real / 2 + 16


def test_a_large_entity_is_dealt_onto_sheets_and_loses_no_equation():
    shown = words(drawn("care_homes", "stock-flow"))
    assert "Sheet 2 of 2" in shown and "‹of_staff›" in shown and "defined elsewhere" in shown
    kind = habm.formalism.entity.specify(model("care_homes")).kind
    for flow in kind.components["homes"].kind.components["inside"].kind.flows:
        assert f" {flow} = " in shown


def test_the_equations_spell_out_hidden_blocks_and_give_the_params_of_initial_values():
    class Shop(Entity):
        full = Param(7)
        shelf = Stock(full)
        _trend = Smooth(shelf, 3)
        sales = Flow(_trend / 2, source=shelf)

    shown = words(draw(Shop, view="stock-flow"))
    assert "sales = Smooth(signal = shelf, order = 1, time = 3) / 2" in shown
    assert "Parameters full = 7" in shown
    assert ("shelf", "sales", "influence") in arrows(Shop, "stock-flow")


def test_more_pipes_than_fit_on_the_grid_still_have_valves():
    a, b = Stock(1), Stock(1)
    flows = {f"f{n}": Flow(1, source=a, target=b) for n in range(30)}
    diagram = draw(type("Many", (Entity,), {"a": a, "b": b} | flows), view="stock-flow")
    assert sum(getattr(mark.key, "role", "") == "valve" for mark in diagram._picture.marks) == 30
    assert "flow, with its rate at the valve" in texts(diagram) and overlapping(diagram) == []


def test_a_formula_that_reads_very_much_has_no_arrows_and_the_picture_says_so():
    parts = {f"a{n}": Aux(n + habm.now) for n in range(20)}
    x = Stock(0)
    kind = type("Fan", (Entity,), parts | {"x": x, "f": Flow(sum(parts.values()), target=x)})
    assert arrows(kind, "stock-flow") == along("conduit", "cloud", "f", "x")
    assert "read too many names" in words(draw(kind, view="stock-flow"))


def test_the_causal_loop_diagram(bass):
    assert arrows(bass, "causal-loop") == (
        along("+", "potential", "advertising", "adoption", "adopters", "word_of_mouth", "adoption")
        | {("potential", "word_of_mouth", "+"), ("adoption", "potential", "-")}
    )
    diagram = draw(bass, view="causal-loop")
    assert "R1 adopters → word_of_mouth → adoption → adopters" in words(diagram)
    badges = [g.get("data-name") for g in groups(diagram) if g.get("data-kind") == "loop"]
    assert badges == ["B1", "B2", "R1"]
    assert "varies" not in words(diagram)


def test_a_sign_that_varies_is_marked_also_in_grey(logistic):
    assert ("size", "growth", "±") in arrows(logistic, "causal-loop")
    diagram = draw(logistic, view="causal-loop")
    assert "V1" in texts(diagram) and "varies, or no one sign is proved" in texts(diagram)
    assert diagram.svg.count("stroke-dasharray") == 2  # the link, and its sample in the legend
    early = draw(logistic, view="causal-loop", run=habm.simulate(logistic, 1))
    assert "R1" in texts(early) and "stroke-dasharray" not in early.svg


def test_the_loops_of_a_large_model_go_by_entity_and_say_what_is_left_out():
    shown = texts(drawn("care_homes", "causal-loop"))
    assert {"Loops across entities", "Loops within homes.inside", "Loops within bank"} <= {*shown}
    assert "more than 100 loops" in shown[0] and "There is no room for" in shown[0]
    loop = "exposed → incubation → infectious → of_residents → risk → infection → exposed"
    assert loop in " ".join(shown)


def test_the_process():
    line = "supply supplier delivery raw_material production products till sold".split()
    found = arrows(model("supply_chain_market"), "process")
    assert {arrow for arrow in found if arrow[2] == "route"} == along("route", *line)
    assert "word_of_mouth" not in words(drawn("supply_chain_market", "process"))


def test_the_modules_have_each_link_with_its_design_and_rule():
    shown = words(drawn("care_homes", "modules"))
    assert "Infectious bank staff design 7, rule B: every 1, first at 0" in shown
    assert "Design 7: an aggregate of agents affects a flow." in shown
    assert along("information", "bank", "Infectious bank staff", "homes.inside") <= arrows(
        model("care_homes"), "modules"
    )
    methods = {
        g.get("data-name"): g.get("data-method") for g in groups(drawn("care_homes", "modules"))
    }
    assert (methods["bank"], methods["homes.inside"]) == ("ABM", "SD")


def test_many_links_between_modules_are_told_in_a_table():
    department = model("emergency_department")
    shown = words(draw(department, view="modules"))
    assert "From patients (agents) to Department (executive)" in shown
    assert shown.count("(rule ") + shown.count("(design ") == len(habm.links(department))


def test_a_python_action_links_to_modules_unknown(region):
    shown = words(draw(region, view="modules"))
    assert "unknown receiver" in shown and "north.people" in shown


def test_titles_of_modules():
    bank = model("waiting_line")
    assert "The counter agent" in words(
        draw(bank, view="modules", titles={"teller (ABM)": "The counter"})
    )
    with pytest.raises(ValueError, match="There is no module 'teler"):
        draw(bank, view="modules", titles={"teler": "The counter"})


def test_couplings_that_share_an_arrow_are_all_there():
    shown = words(drawn("care_homes", "habm"))
    for name in "supply loyalty advertising inviting accepting exposure leaving".split():
        assert f" {name} " in shown
    for target in "free_workers favourite accepted left".split():
        assert f"to homes.{target}" in shown


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ({}, ["CareHomes", "Home", "Worker", "Transmission"]),
        ({"depth": 1}, ["CareHomes", "Home", "Worker"]),
        ({"depth": 0}, ["CareHomes"]),
        ({"part": "homes"}, ["Home", "Transmission"]),
        ({"part": "homes", "depth": 0}, ["Home"]),
    ],
)
def test_folding(options, kinds):
    for view in "habm", "statechart":
        figures = Request(model("care_homes"), **options).figures(view)
        assert [figure.heading[0].text.split()[-1] for figure in figures] == kinds


def test_a_closed_component_is_one_box_whose_links_have_no_sign():
    assert arrows(model("waiting_line"), "causal-loop", depth=0) == (
        along("cause", "arrive", "customers", "teller", "customers", "anger_in_line")
    )
    ends = {end for arrow in arrows(model("care_homes"), "modules", depth=0) for end in arrow}
    assert "homes" in ends and "homes.inside" not in ends


def test_an_executive_has_no_view_that_needs_the_whole_network():
    assert views(model("waiting_line").executive) == ["habm", "statechart"]


def test_a_view_with_nothing_to_show_says_so(bass):
    diagram = draw(bass, view="process")
    assert diagram.is_empty and diagram.notice in words(diagram)
    assert diagram.notice == "There is nothing to show: Bass has no flowchart of process blocks."


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"view": "stockflow"}, "There is no view 'stockflow'.*stock-flow"),
        ({"depth": -1}, "depth must be None, or a whole number from 0"),
        ({"depth": 1.5}, "depth must be None"),
        ({"part": "teler"}, "Bank has no component 'teler' to draw.*teller"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        draw(model("waiting_line"), **options)


def test_long_tables_and_values_for_members_are_cut_short_in_a_picture_only():
    class Site(Entity):
        size = Param(1)
        load = Aux(lookup(size, range(100), range(100, 200)))

    class Sites(Network):
        sites = Population(Site(size=list(range(500, 540))), size=40)

    shown, whole = words(draw(Sites)), describe(Sites).text
    assert "size = per member (500, 501, 502, 503, 504, … 40 in all)" in shown
    assert "3 ↦ 103, 4 ↦ 104, … 100 in all})" in shown
    assert "539)" in whole and "99 ↦ 199}" in whole


def test_the_svg_names_the_elements():
    diagram = drawn("waiting_line", "statechart")
    tags = {(g.get("data-kind"), g.get("data-name")) for g in groups(diagram)}
    assert {("mode", "customers.waiting"), ("edge", "teller.begin"), ("edge", "arrive")} <= tags
    assert sum(g.get("data-name") == "teller.begin" for g in groups(diagram, "edge")) == 2
    assert " id=" not in diagram.inline_svg
    tanks = groups(draw(model("two_tanks"), view="stock-flow"))
    (level,) = (g for g in tanks if g.get("data-kind") == "stock")
    assert json.loads(level.get("data-names")) == ["upper.level", "lower.level"]


def hostile(text):
    """With something for every view."""
    level, pace = Stock(1, doc=text, unit=text), Param(1, doc=text)
    first, second = Mode(doc=text), Mode()
    source, delay, sink = Source(rate=level), Delay(1), Sink()
    members = {
        "s" + text: level, "p" + text: pace, "m" + text: first, "other": second,
        "f" + text: Flow(pace * level * delay.length, source=level, during=first, doc=text),
        "e" + text: first.to(second, habm.Guard(level < 0.5), reset={level: 1}),
        "source": source, "delay": delay, "sink": sink, "route": source >> delay >> sink,
        "__doc__": text,
    }  # fmt: skip
    return type("K" + text, (Network,), members)


@pytest.mark.parametrize("view", VIEWS)
def test_text_stays_text_in_every_view(view, capfd):
    for text in "</svg><script>\"&amp;'", "\\N\\l{a|b}]]><!--", "温度\x01\n":
        diagram = draw(hostile(text), view=view)
        assert not diagram.is_empty
        plain = text.replace("\x01\n", r"\x01\n")
        assert "K" + plain in words(diagram)
        if view != "modules":
            assert f"s{plain}" in words(diagram).replace(" ", "")
        tags = {element.tag.rpartition("}")[2] for element in ET.fromstring(diagram.svg).iter()}
        assert tags <= {"svg", "g", "text", "path", "polygon", "polyline", "ellipse"}
    assert capfd.readouterr().err == ""


def test_the_command(habm_command):
    def run(*options):
        return habm_command("draw", EXAMPLES / "waiting_line.py", "--out", "x.svg", *options)

    assert run("--view", "statechart", "--part", "teller").status == 0
    svg = Path("x.svg").read_text("utf-8")
    assert "Statechart of Teller" in svg and "Statechart of Customer" not in svg
    assert "Warning: There is nothing to show" in run("--view", "stock-flow", "--depth", "0").err
    wrong = run("--view", "causal")
    assert wrong.status != 0 and "causal-loop" in wrong.err
