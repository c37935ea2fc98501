"""Diagrams: what they show, where they put it, and how they are saved."""

import itertools
import os
import random
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import matplotlib.image
import pygraphviz
import pytest

from habm import After, Couple, Entity, Flow, Input, Mode, Network, On, Param, Stock, Var, draw
from habm.diagrams import diagram
from habm.diagrams.viewing import Request
from habm.random import choice

EXAMPLES = [
    ("waiting_line", "Bank"), ("thermostat", "Thermostat"), ("two_tanks", "Plant"),
    ("cell_colony", "Colony"), ("bouncing_ball", "Ball"),
]  # fmt: skip


def boxes(svg):
    """The text of each box, with its lines joined."""
    groups = [g for g in ET.fromstring(svg).iterfind(".//{*}g") if g.get("class") == "node"]
    texts = [" ".join(line.text or "" for line in g.iterfind(".//{*}text")) for g in groups]
    return [" ".join(text.split()) for text in texts if text]


def arrows(model):
    """Each arrow as (role, tail, head), with a node known by its first line."""

    def name(node):
        return "executive" if node.inside else node.lines[0].text if node.lines else node.role

    figures = Request(model).figures("habm")
    panels = [panel for figure in figures for panel in figure.all_panels()]
    return {(a.role, name(a.tail), name(a.head)) for panel in panels for a in panel.arrows}


def path(role, *names):
    return {(role, *pair) for pair in itertools.pairwise(names)}


def test_the_waiting_line_shows_the_whole_model(example):
    shown = boxes(draw(example("waiting_line", "Bank")).svg)
    for text in [
        "Executive of Bank It governs the structure.",
        "arrive Trans at random, at rate arrival_rate Out – Reset – Do create 1 in customers",
        "customers population of Customer 0 at the start",
        "view from length(teller.line) to customers.crowd",
        "Entity Teller Serves one customer at a time, in order of arrival.",
        "annoyance only in mode waiting 1 + 0.2 · crowd",
        "in mode waiting when anger ≥ patience → fed_up",
        "get_served Trans message call Out – Reset anger := 0",
        "note in every mode Trans message request Out – Reset line := line plus request.sender",
        "Parameters patience ~ uniform(20, 60)",
        "final state",
    ]:
        assert text in shown
    assert "who is linked to whom" not in shown  # the legend has only what is used


def test_the_arrows_of_an_entity(example):
    assert arrows(example("thermostat", "Thermostat")) == (
        path("pipe", "cloud", "heating", "temperature", "heat_loss", "cloud")
        | path("transition", "start", "off", "switch_on", "on", "switch_off", "off")
        | path("influence", "power", "heating")
        | {("influence", name, "heat_loss") for name in ("leakiness", "temperature", "outside")}
    )


def test_the_arrows_of_a_network(example):
    assert arrows(example("cell_colony", "Colony")) >= (
        path("operation", "executive", "birth: create", "cells")
        | path("operation", "executive", "birth: link", "touching")
        | path("message", "cells", "cells.budding", "executive")
        | path("signal", "cells", "crowding", "cells")
        | path("among", "cells", "touching")
        | path("influence", "cells", "executive")
    )


def test_nested_networks_and_their_own_ports(region):
    assert arrows(region) >= (
        path("message", "north", "overflow", "south")
        | path("message", "referral", "executive", "report(cases)")
        | path("signal", "funding", "nursing", "ward")
        | path("transition", "ill", "crisis", "dead")
        | path("stay", "ill", "cough")
    )
    svg = draw(region).svg
    titles = [text.split()[:2] for text in boxes(svg) if text.startswith(("Network", "Entity"))]
    assert titles == [["Network", "Region"], ["Network", "Clinic"], ["Entity", "Person"]]
    assert "nursing from funding / count(ward) to ward.care sampled every 7 order 2" in boxes(svg)
    assert "p = frailty" in svg


def test_an_executive_alone(clinic):
    shown = " | ".join(boxes(draw(clinic.executive).svg))
    assert "admit: move close: destroy" in shown and "Python function audit (opaque)" in shown
    assert "spread" not in shown and "Entity Person" not in shown


def test_a_configured_copy(example):
    kind = example("thermostat", "Thermostat")
    assert "temperature starts at 7 [degC]" in boxes(draw(kind(temperature=7)).svg)
    assert ("transition", "start", "on") in arrows(kind(mode=kind.on))
    either = arrows(kind(mode=choice([kind.on, kind.off])))
    assert {head for _, tail, head in either if tail.startswith("choice")} == {"on", "off"}


def test_the_arrows_between_panels_show_which_way_the_subsystems_act():
    class Watched(Entity):
        x, seen = Stock(0), Var(0)
        look = On(After(1), reset={seen: x})

    class Kicked(Entity):
        x = Stock(0)
        kick = On(After(1), reset={x: 1})

    words = {"values", "events", "mode", "Reset"}
    assert words & set(boxes(draw(Watched).svg)) == {"values"}
    assert words & set(boxes(draw(Kicked).svg)) == {"Reset"}


def test_an_empty_entity():
    assert boxes(draw(type("Void", (Entity,), {})).svg) == ["Entity Void"]


def tangle(modes, edges):
    rng = random.Random(modes)
    members = {f"m{n}": Mode() for n in range(modes)}
    ring = list(members.values())
    for n in range(edges):
        members[f"e{n}"] = ring[n % modes].to(rng.choice(ring), After(n))
    return type("Tangle", (Entity,), members)


def placed(model):
    """Each box with text, as (label, left, bottom, right, top), and the graph."""
    graph = pygraphviz.AGraph(string=draw(model).dot)
    found = []
    for node in graph.nodes():
        x, y = map(float, node.attr["pos"].split(","))
        dx, dy = (36 * float(node.attr[side]) for side in ("width", "height"))
        found.append((node.attr["label"], x - dx, y - dy, x + dx, y + dy))
    return found, graph


def overlaps(model):
    labelled = [box for box in placed(model)[0] if box[0]]
    return [
        (one[0], two[0])
        for one, two in itertools.combinations(labelled, 2)
        if all(min(one[n + 2], two[n + 2]) - max(one[n], two[n]) > 0.5 for n in (1, 2))
    ]


@pytest.mark.parametrize("which", EXAMPLES)
def test_no_labels_overlap_in_the_examples(example, which):
    assert overlaps(example(*which)) == []


def test_no_labels_overlap_in_crowded_models(region):
    assert overlaps(region) == overlaps(tangle(8, 20)) == overlaps(tangle(50, 200)) == []


def test_each_arrowhead_is_at_the_head_of_its_arrow():
    """Also where the layout has turned an arrow round."""
    found, graph = placed(tangle(6, 14))
    extents = dict(zip(graph.nodes(), found, strict=True))
    pointed = [e for e in graph.edges() if e[0] != e[1] and e.attr["pos"].startswith("e,")]
    assert len(pointed) == 15
    for edge in pointed:
        x, y = map(float, edge.attr["pos"].split()[0].split(",")[1:])
        _, left, bottom, right, top = extents[edge[1]]
        assert left - 3 < x < right + 3 and bottom - 3 < y < top + 3


def test_ports_sit_on_the_border(example):
    (frame, *others), _ = placed(example("waiting_line", "Customer"))
    for name, border in ("call", frame[1]), ("crowd", frame[1]), ("join", frame[3]):
        middles = [(box[1] + box[3]) / 2 for box in others if f">{name}<" in box[0]]
        assert pytest.approx(border, abs=0.2) in middles


def chain(length):
    stocks = [Stock(1) for _ in range(length)]
    members = {f"s{n}": stock for n, stock in enumerate(stocks)} | {"rate": Param(1)}
    for n, (source, target) in enumerate(itertools.pairwise(stocks)):
        members[f"f{n}"] = Flow(members["rate"] * source, source=source, target=target)
    return type("Chain", (Entity,), members)


def test_a_thousand_stocks(capfd):
    shown = boxes(draw(chain(1000)).svg)
    assert "f998 rate · s998" in shown
    assert "Stocks and flows (without arrows for what each formula reads)" in shown
    assert capfd.readouterr().err == ""


def test_three_hundred_components():
    class Cell(Entity):
        u, x = Input(0), Stock(0)

    rng = random.Random(0)
    cells = [Cell() for _ in range(300)]
    members = {f"c{n}": cell for n, cell in enumerate(cells)}
    members |= {f"z{n}": Couple(rng.choice(cells).x, cell.u) for n, cell in enumerate(cells)}
    shown = boxes(draw(type("Web", (Network,), members)).svg)
    assert sum(text.endswith("one Cell") for text in shown) == 300


def test_too_large_a_panel_is_refused():
    with pytest.raises(ValueError, match=r"Entity Chain is too large.*5,197.*limit is 5,000"):
        draw(chain(1300))


def test_too_large_a_diagram_is_refused(region, monkeypatch):
    monkeypatch.setattr(diagram, "MOST_IN_DIAGRAM", 100)
    with pytest.raises(ValueError, match="Network Region is too large.*limit is 100"):
        draw(region)


def test_text_stays_text(model_with, awkward, tmp_path, capfd):
    drawn = draw(model_with(awkward))
    shown = boxes(drawn.svg)
    assert f"Entity Kind {awkward} doc {awkward}" in shown
    assert any(f"stock {awkward} starts at 0 [{awkward}] {awkward}" in text for text in shown)
    assert any(f'when var {awkward} = "{awkward}"' in text for text in shown)
    drawn.save(tmp_path / "x.pdf")
    assert capfd.readouterr().err == ""


def test_control_characters_are_spelled_out():
    model = type("Odd", (Entity,), {"a\nb": Param("\x00\x1b\ud800\uffff\u202e")})
    assert r'Parameters a\nb = "\x00\x1b\ud800\uffff\u202e"' in boxes(draw(model).svg)


@pytest.fixture
def drawn(example):
    return draw(example("thermostat", "Thermostat"))


def test_each_format(drawn, tmp_path):
    for name in "x.svg", "x.PNG", "x.Pdf", "x.dot":
        drawn.save(tmp_path / name)
    assert (tmp_path / "x.svg").read_text("utf-8") == drawn.svg == drawn._repr_svg_()
    assert (tmp_path / "x.dot").read_text("utf-8") == drawn.dot
    assert (tmp_path / "x.Pdf").read_bytes().startswith(b"%PDF")
    pixels = matplotlib.image.imread(tmp_path / "x.PNG")[..., :3]
    assert min(pixels.shape[:2]) > 1000 and 0.01 < (pixels.mean(axis=2) < 0.5).mean() < 0.2


def test_the_shortcut_saves(example, tmp_path):
    result = draw(example("bouncing_ball", "Ball"), str(tmp_path / "ball.svg"))
    assert (tmp_path / "ball.svg").read_text("utf-8") == result.svg


@pytest.mark.parametrize("name", ["x.jpg", "svg"])
def test_an_unknown_suffix(drawn, tmp_path, name):
    with pytest.raises(ValueError, match=r"one of \.svg, \.png, \.pdf, \.dot"):
        drawn.save(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_the_old_file(drawn, tmp_path, monkeypatch):
    def fill_the_disk(self, data):
        self.write_text("half")
        raise OSError("No space left")

    (tmp_path / "x.png").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        drawn.save(tmp_path / "x.png")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


SCRIPT = """
import runpy, sys, habm
assert not {"graphviz", "pygraphviz", "pandas", "matplotlib", "scipy"} & set(sys.modules)
region = runpy.run_path(sys.argv[1])["Region"]
for view in "habm", "stock-flow", "causal-loop", "modules":
    drawn = habm.draw(region, view=view)
    print(ascii(drawn.dot + drawn.svg))
"""


def test_a_fresh_process_is_quiet_needs_no_graphviz_and_gives_the_same_bytes():
    command = [sys.executable, "-c", SCRIPT, str(Path(__file__).with_name("conftest.py"))]
    first, second = (
        subprocess.run(
            command, capture_output=True, env=os.environ | {"PYTHONHASHSEED": seed, "PATH": ""}
        )
        for seed in "12"
    )
    assert first.stderr == b""
    assert b"Clinic" in first.stdout and first.stdout == second.stdout
