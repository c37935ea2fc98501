"""Blocks in diagrams and definitions, and the words for queues, observations and links."""

import inspect

import networkx as nx
import pytest
import sympy

from habm import (
    At, Aux, Block, Couple, Entity, Flow, Guard, InPort, Input, Links, Mode, Network, Observations,
    On, OutPort, Param, Population, Queue, Ref, Stock, Var, create, describe, draw, link, total,
)  # fmt: skip
from habm.diagrams.viewing import Request
from habm.phrasing.formulas import formula
from habm.phrasing.notation import LATEX
from habm.formalism.specification import terms_of
from habm.diagrams.symbols import SYMBOLS
from habm.formalism import terms
from habm.formalism.entity import specify
from habm.formalism.topology import Newcomers, Topology
from habm.library import (
    Branch, Delay, Enter, Exit, Pool, Release, Rule, Seize, Service, Sink, Source, SystemUnit,
    WarmUp, Withdraw, full, within,
)  # fmt: skip
from habm.library.process.stages import Stage
from habm.random import exponential


class Office(Network):
    arrivals = Source(rate=3.6)
    desk = Service(exponential(1), servers=4)
    done = Sink()
    path = arrivals >> desk >> done


class Patient(Entity):
    x, y, crowd = Param(0), Param(0), Input(0)
    ask, cured, hello = OutPort(), InPort(), InPort()


class Clinic(Network):
    pace, fatigue = Stock(1), Stock(0)
    patients = Population(Patient())
    nurses = Pool(3)
    door, wait, care, free = Enter(patients.ask), Seize(nurses), Delay(1 / pace), Release(nurses)
    check, home = Branch(again=0.1, well=0.9), Exit(patients.cured)
    main, back = door >> wait >> care >> free >> check, check.again >> wait
    out = check.well >> home
    tiring = Flow(care.length + care.mean_wait, target=fatigue)
    view = Couple(wait.length, patients.crowd)
    eject = On(At(9), reset={wait.items: wait.items.rest})


def text(node):
    return " ".join(line.text for line in node.lines)


def panel_of(model, role, **options):
    figures = Request(model, **options).figures("habm")
    panels = [p for figure in figures for p in figure.all_panels()]
    return next(panel for panel in panels if panel.role == role)


def arrows(panel):
    def name(node):
        return node.lines[0].text if node.role == "block" else text(node)

    return {(a.role, name(a.tail), a.label, name(a.head)) for a in panel.arrows}


def test_m_m_4_is_three_boxes_and_two_arrows():
    (figure,) = Request(Office).figures("habm")
    (panel,) = figure.all_panels()
    assert [*map(text, panel.nodes)] == [
        "arrivals Source rate = 3.6", "desk Service time ~ exponential(1) servers = 4", "done Sink"
    ]  # fmt: skip
    assert arrows(panel) == {("route", "arrivals", "", "desk"), ("route", "desk", "", "done")}
    assert "._" not in draw(Office).svg


def test_a_flowchart_shows_its_ways_its_pools_and_all_that_touches_it():
    stages = ["door", "wait", "care", "free", "check"]
    assert arrows(panel_of(Clinic, "blocks")) == {
        *(("route", a, "", b) for a, b in nx.utils.pairwise(stages)),
        ("route", "check", "again", "wait"),
        ("route", "check", "well", "home"),
        ("serves", "nurses", "1", "wait"),
        ("serves", "free", "", "nurses"),
        ("message", "patients ask", "", "door"),
        ("message", "home", "", "patients cured"),
        ("influence", "pace", "", "care"),
        ("influence", "care", "", "tiring"),
        ("signal", "wait", "", "patients crowd"),
        ("change", "eject", "", "wait"),
    }
    assert ("influence", "care", "", "tiring care.length + care.mean_wait") in arrows(
        panel_of(Clinic, "continuous")
    )
    assert "Flowchart" in draw(Clinic).svg and "Flowchart" in draw(Clinic.executive).svg


def test_what_a_stage_is_given_is_shown_on_that_stage_and_once():
    class Mill(Network):
        grain, ready = Stock(5), OutPort("item")
        sacks = Source(on=Guard(grain >= 1))
        store, out = Delay(1, reset={grain: grain - 1}), Sink(on_enter=ready)
        miller = Patient(crowd=store.length)
        path = sacks >> store >> out

    panel = panel_of(Mill, "blocks")
    assert text(panel.nodes[0]) == "sacks Source on: when grain ≥ 1"
    assert {arrow for arrow in arrows(panel) if arrow[0] != "route"} == {
        ("influence", "grain", "", "sacks"),
        ("change", "store", "", "grain"),
        ("signal", "store", "", "miller crowd"),
        ("message", "out", "", "ready"),
    }


def test_each_kind_of_stage_has_a_symbol_of_its_own():
    import habm.library

    kinds = [
        k for _, k in inspect.getmembers(habm.library, inspect.isclass) if issubclass(k, Stage)
    ]
    assert {kind.__name__ for kind in kinds} <= set(SYMBOLS)
    assert len({repr(curves) for curves in SYMBOLS.values()}) == len(SYMBOLS)


def test_unfolding_shows_the_edges_of_the_blocks_that_are_named():
    def edges(unfold):
        return {node.lines[0].text for node in panel_of(Office, "discrete", unfold=unfold).nodes}

    assert edges(["desk"]) == {"desk.start", "desk.finish"}
    assert edges(True) == set(specify(Office).kind.edges)
    assert "Entity Item" in draw(Office, unfold=True).svg
    assert "Entity Meter" not in draw(Office, unfold=True).svg
    with pytest.raises(ValueError, match="no block 'dsk' to unfold.*'desk'"):
        draw(Office, unfold=["dsk"])


class Leak(Block):
    def __init__(self, stock, label):
        self._label_given = label
        self.lost = Stock(0)
        self._leaking = Flow(stock, source=stock, target=self.lost)

    def settings(self):
        return {self._label_given: self._label_given}


def test_an_unknown_block_in_an_entity_is_a_plain_box_and_its_text_stays_text(awkward):
    class Tank(Entity):
        level = Stock(1)
        hole = Leak(level, awkward)
        full = Mode()

    (node, *_) = panel_of(Tank, "blocks").nodes
    assert text(node) == f"hole Leak {awkward} = {awkward}" and node.symbol not in SYMBOLS
    pipes = {(text(a.tail), text(a.head)) for a in panel_of(Tank, "continuous").arrows}
    assert ("hole level", "hole") in pipes
    assert "Leak" in draw(Tank).svg
    assert "d(level)/dt = −hole._leaking" in describe(Tank)


class Toggle(Block):
    def __init__(self, a, b):
        self.forth, self._back = a.to(b, At(1)), b.to(a, At(2))


def test_a_block_s_changes_of_mode_pass_through_its_name():
    class Lamp(Entity):
        off, on = Mode(), Mode()
        switch = Toggle(off, on)

    ends = {(text(a.tail), text(a.head)) for a in panel_of(Lamp, "discrete").arrows}
    assert ends == {("", "off"), *nx.utils.pairwise(["off", "switch", "on", "switch", "off"])}
    assert "at time 1" not in draw(Lamp).svg and "at time 1" in draw(Lamp, unfold=True).svg


def test_the_definition_has_the_blocks_in_short_and_then_every_part():
    definition = describe(Office).text
    first, *_ = definition.split("\n\n")
    assert "desk: Service\n        time ~ exponential(1)\n        servers = 4" in first
    assert "arrivals → desk" in first and "desk." not in first
    assert all(name in definition for name in specify(Office).kind.elements)
    assert r"\mathit{desk.mean\_wait}" in describe(Office).latex


def ladder(size, rng, rungs):
    return nx.path_graph(size)


class Everything(Network):
    people = Population(Patient(), size=2)
    line, who, seen, call = Queue(), Ref(), Observations(), OutPort()
    near = Links(people, within(people.x, people.y, 3, size=(9, 8), wrap=True, meet=people.hello))
    world = Links(people, full())
    rule = Topology("ladder", ladder, {"rungs": 2}, newcomers=Newcomers(popular=2, chance=0.1))
    trade = Links(people, rule, directed=True, weights="volume")
    pull = Couple(total(trade.weight * people.x, via=trade), people.crowd)
    share = Param(0.5, range=(0, 1))
    sums = Aux(line.first_key + line.key(who) + seen.quantile(0.9) + seen.count)
    act = On(
        At(1),
        only_if=line.holds(people[1]) & (line.first.x > 0),
        out=call(to=line),
        reset={line: line.ahead(who, 2).after(who, 5), seen: seen.plus(who.x)},
        do=[create(people).into(line, 4), link(trade, who, people[0], weight=2)],
    )


@pytest.mark.parametrize(
    "words",
    [
        "near: among people, while at most 3 apart, by (people.x, people.y)",
        "in a wrapped space of 9 by 8",
        "on meeting: message people.hello",
        "world: among people, each with all the others",
        "trade: among people, initially ladder(rungs = 2)",
        "a newcomer is linked to 2 drawn by their links, each other with probability 0.1",
        "directed\n      weighted by volume",
        "total(weight(trade) · people.x over neighbours via trade)",
        "first key(line) + key(line, who) + quantile(seen, 0.9) + count(seen)",
        "Only if: people[1] in line and first(line).x > 0",
        "Out: call to all in line",
        "line := line plus who ahead of its equals with key 2 plus who due after 5",
        "seen := seen plus who.x",
        "seen = no observations",
        "share = 0.5, at least 0, at most 1",
        "create 1 in people, into line with key 4",
        "link who and people[0] in trade with weight 2",
    ],
)
def test_the_words_for(words):
    assert words in describe(Everything)


def test_they_are_drawn_too():
    assert "no observations" in draw(Everything).svg


def test_every_class_of_term_has_a_printed_form():
    unresolved = {terms.Leaf, terms.Labelled, terms.Mention, terms.WholeMention, terms.Deferred}
    classes = {
        kind
        for kind in vars(terms).values()
        if inspect.isclass(kind) and kind.__module__ == terms.__name__ and kind not in unresolved
    }
    elements = specify(Everything).kind.elements.values()
    found = {type(p): p for e in elements for term in terms_of(e) for p in terms.walk(term)}
    x, one = terms.Name(("x",)), sympy.Integer(1)
    found |= {
        type(term): term
        for term in (
            terms.Field(("port", "x")), terms.Created(0), terms.PerMember((1, 2)),
            terms.Table(((0, 1), (0, 1))), terms.PythonFunction(abs), terms.NOW, terms.Noise(None),
            terms.build(terms.Random, terms.Text("normal"), x),
            terms.build(terms.GraphMeasure, terms.Whole(("ties",)), terms.PythonFunction(len)),
        )
    }  # fmt: skip
    for kind in classes:
        term = found[kind] if kind in found else terms.build(kind, *[x, one, x][: _arity(kind)])
        assert formula(term) and formula(term, LATEX)


def _arity(kind):
    return 2 if kind is terms.Without else 3


def test_blocks_that_are_no_part_of_a_flowchart_have_a_panel_of_their_own():
    class Mixed(Network):
        staff, warm_up, rounds = Pool(1), WarmUp(5), Var(0)
        door, desk, out = Source(rate=1), Service(1, pool=staff), Sink()
        path = door >> desk >> out
        recall = InPort("item")
        leaving, office = Withdraw(recall), SystemUnit()
        inspect = Rule(office, rounds < desk.length, reset={rounds: rounds + 1})

    def blocks(view):
        panels = [p for figure in Request(Mixed).figures(view) for p in figure.all_panels()]
        return {
            panel.title: {node.lines[0].text for node in panel.nodes if node.role == "block"}
            for panel in panels
            if panel.role == "blocks"
        }

    chart = {"staff", "warm_up", "leaving", "door", "desk", "out"}
    assert blocks("habm") == {"Flowchart": chart, "Blocks": {"office", "inspect"}}
    assert blocks("process") == {"": chart}
