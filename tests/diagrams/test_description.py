"""The formal definition."""

import re
import shutil
import subprocess
import textwrap

import numpy as np
import pytest

from habm import Entity, Flow, Input, Mode, Network, Param, Population, Stock, describe


def has(description, block):
    """Whether these lines follow each other in the text, with the same relative indentation."""
    block = textwrap.dedent(block).strip("\n")
    text = f"\n{description.text}\n"
    return any(f"\n{textwrap.indent(block, '  ' * depth)}\n" in text for depth in range(5))


def test_an_entity_in_full(example):
    expected = """\
        Entity Customer = (X, Y, P, Q, V, S, Init, f, Inv, Guard, E)
          Grows angrier the longer the line is, and leaves when patience runs out.
          Inputs X
            event: call
            continuous: crowd = 0 [person] unless coupled
          Outputs Y
            event: join
            event: leave
          Parameters P
            patience ~ uniform(20, 60)
          Discrete states Q
            arriving
            waiting
            served (final)
            gone (final)
          Discrete variables V: none
          Stocks S
            anger
          Initial state Init
            mode = arriving
            anger = 0
          SD equations f
            annoyance = 1 + 0.2 · crowd, only in mode waiting
            in mode arriving:
              d(anger)/dt = 0
            in mode waiting:
              d(anger)/dt = annoyance
          Invariants Inv: none
          Guard function
            in mode waiting, when anger ≥ patience ↦ fed_up
          Edges E
            queue_up: arriving → waiting
              Trans: after 0
              Out: join
              Reset: ∅
            give_up: waiting → gone
              Trans: fed_up: when anger ≥ patience
              Out: leave
              Reset: ∅
            get_served: waiting → served
              Trans: message call
              Out: ∅
              Reset: anger := 0"""
    description = describe(example("waiting_line", "Customer"))
    assert str(description) == repr(description) == description.text == textwrap.dedent(expected)
    assert "patience" in description and "teller" not in description


def test_a_derivative_is_inflows_less_outflows_plus_the_rate_of_the_mode():
    class Bath(Entity):
        water, drain = Stock(0), Stock(0)
        calm, still, hot = Mode(), Mode(), Mode(rates={water: -0.1 * water}, invariant=water > 0)
        leak = Flow(1, source=water, target=drain)
        tap = Flow(2, target=water, during=hot)

    block = """
        in modes calm, still:
          d(water)/dt = −leak
          d(drain)/dt = leak
        in mode hot:
          d(water)/dt = tap − leak − 0.1 · water
          d(drain)/dt = leak
    """
    assert has(describe(Bath), block)
    assert "in mode hot: water > 0" in describe(Bath)


@pytest.mark.parametrize(
    "block",
    [
        """
        crisis: ill → well with probability 1 − frailty, dead with probability frailty
          Trans:
            after 7
            or when load > 9 becomes true
        """,
        """
        cough: stays in ill
          Trans: at random, at rate 2
          Out: contact(dose = load)
          Reset: ∅
          Order: −1
        """,
        "Only if: exposure.dose > 1",
        "Action: Python function audit (opaque)",
        "Trans: every 10, first at 1",
        """
        people: a population of Person, initially 4
          mode = if index < 2 then "ill" else "well"
        """,
        "friends: among people, initially a graph of 4 links",
        """
        spread: people.contact → people.exposure
          with strain = "flu"
          to neighbours via friends
          where people.well
          to one receiver, picked at random
          delayed by 0.5
          only in mode open
        """,
        """
        nursing: funding / count(ward) → ward.care
          sampled every 7
          order 2
        """,
        "sampled on message south.report",
        "Do: destroy all of ward",
        "Do: move pick(people, with the lowest −people.load) to ward",
        "Do: unlink people.contact.sender and patient in friends",
    ],
)
def test_every_option_is_stated(region, block):
    assert has(describe(region), block)


def test_operations_are_numbered_so_that_one_can_refer_to_another(example):
    block = """
        Do:
          1. create 1 in cells with mass = cells.budding.mass
          2. link cells.budding.sender and the new member of step 1 in touching
    """
    description = describe(example("cell_colony", "Colony"))
    assert has(description, block)
    assert "2. rewire touching as a graph made by scattered" in description


def test_each_kind_is_defined_once(region):
    headings = re.findall(r"^\w+ \w+", describe(region).text, re.MULTILINE)
    assert headings == ["Network Region", "Network Clinic", "Entity Person"]


def test_kinds_with_one_name_are_told_apart():
    first, second = (type("Tank", (Entity,), {"level": Stock(n)}) for n in (1, 2))
    description = describe(type("Pair", (Network,), {"a": first(), "b": second()}))
    assert has(description, "a: Tank\nb: Tank (2)") and "Entity Tank (2) =" in description


def test_a_configured_copy_shows_its_own_values(example):
    thermostat = example("thermostat", "Thermostat")
    description = describe(thermostat(low=15, temperature=thermostat.low + 1, mode=thermostat.on))
    assert has(description, "mode = on\ntemperature = low + 1 [degC]")
    assert "low = 15" in description and "low = 18" in describe(thermostat)
    plant = example("two_tanks", "Plant")(**{"lower.level": 3})
    assert has(describe(plant), "lower: Tank\n  outlet = 0.4\n  level = 3")


def test_values_per_member():
    class Grain(Entity):
        size, colour, wind = Param(0), Param("grey"), Input(0)

    class Heap(Network):
        few = Population(Grain(size=[1, 2.5], colour=["red", "tan"]), size=2)
        many = Population(Grain(size=np.arange(5000)), size=5000)

    assert has(describe(Heap), 'size = per member (1, 2.5)\ncolour = per member ("red", "tan")')
    assert "998, 999, … 5,000 in all)" in describe(Heap)


def test_an_executive_alone(clinic):
    description = describe(clinic.executive)
    assert description.text.startswith("Executive Clinic.executive =")
    assert "event: referral" in description and "close: open → shut" in description
    assert "spread" not in description and "Entity Person" not in description


def test_only_a_model_can_be_described():
    with pytest.raises(TypeError, match="Expected a model"):
        describe("Bank")


def test_text_stays_text(model_with, awkward):
    assert has(describe(model_with(awkward)), f'var {awkward} = "{awkward}"')


def test_control_characters_are_spelled_out(model_with):
    assert r'var a\nb\x1b = "a\nb\x1b"' in describe(model_with("a\nb\x1b"))


def test_latex_escapes_what_is_special_to_it():
    model = type("Shop", (Entity,), {"net_price": Param(r"\input{x} 5% $")})
    expected = r'\mathit{net\_price} = \text{"}{\backslash}\text{input}\{\text{x}\}\text{ 5}\%'
    assert expected in describe(model).latex


def test_a_notebook_gets_short_formulas_with_no_commands_within_text(model_with, awkward):
    shown = describe(model_with(awkward))._repr_markdown_()
    for row in filter(None, map(str.strip, shown.splitlines())):
        assert re.fullmatch(r"\$(\\.|[^$`\\]){1,2000}\$", row)
    assert not re.search(r"\\text\{[^}]*[\\{$&#%_^~<]", shown)
    assert r"\frac{d\," in shown


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(region, model_with, tmp_path):
    models = region, model_with('\\end{align*} $ & # % _ ^ ~ { "<|>" \n')
    body = "\n".join(describe(model).latex for model in models)
    preamble = r"\documentclass{article}\usepackage{amsmath}\allowdisplaybreaks"
    (tmp_path / "model.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "model.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
