"""From a draft to a class."""

import math
from pathlib import Path
from typing import Any, cast

import networkx as nx

from habm.formalism import terms
from habm.formalism.bodies import RESERVED
from habm.formalism.declarations import Declaration
from habm.formalism.entity import Entity, Kind
from habm.formalism.errors import ModelError, listing
from habm.formalism.events import Every, Guard
from habm.formalism.expressions import Formula
from habm.formalism.modes import On
from habm.formalism.variables import Aux, Flow, Input, Param, Stock, Var
from habm.importers.equations import piping
from habm.importers.equations.arithmetic import without_point
from habm.importers.equations.draft import Cell, Draft, snake_case
from habm.importers.time_units import time_unit_named
from habm.simulation.errors import SimulationError
from habm.simulation.simulation import Simulation

_DECLARATIONS = {"param": Param, "input": Input, "aux": Aux, "stock": Stock, "held": Var}
_ORDER = ("param", "input", "held", "stock", "aux", "flow")
_MOST_TRIAL_STEPS = 4**8


def build(draft: Draft) -> type[Entity]:
    if not -math.inf < draft.start <= draft.until < math.inf:
        raise ModelError(
            f"The model runs from {draft.start:g} to {draft.until:g}. It must end after it starts.",
            draft.location,
        )
    draft.define_all()
    for finish in draft.afterwards:
        finish()
    _refuse_bare_tables(draft)
    piping.connect(draft)
    piping.keep_floors(draft)
    _separate_start(draft)
    _refuse_loops(draft)
    if draft.final_time:
        draft.until = _end_of_trial(draft, draft.final_time)
    return _kind(draft)


def _refuse_bare_tables(draft: Draft) -> None:
    if any(cell.sort == "table" for cell in draft.cells.values()):
        for cell in draft.cells.values():
            for value in cell.formulas:
                for read in map(draft.mentioned, terms.walk(value._term)):
                    if read and read.sort == "table":
                        raise cell.mistake(
                            f"reads the lookup '{read.title}' without giving it an input."
                        )


def _separate_start(draft: Draft) -> None:
    """Initial values read a param in place of each cell that has another value for them."""
    special = [cell for cell in draft.cells.values() if cell.at_start is not None]
    if not special:
        return
    readers = piping.dependencies(draft, ("aux", "flow"))
    affected = {cell for layer in nx.bfs_layers(readers, special) for cell in layer}
    waiting = [cell for cell in draft.cells.values() if cell.sort in ("stock", "param")]
    stand_ins: dict[Cell, Cell] = {}

    def rule(term: terms.Term) -> terms.Term | None:
        cell = draft.mentioned(term)
        if cell not in affected or cell is None:
            return None
        if cell not in stand_ins:
            value = cell.value if cell.at_start is None else cell.at_start
            stand_ins[cell] = draft.part(cell, "at_start", "param", value)
            waiting.append(stand_ins[cell])
        return stand_ins[cell].mention._term

    while waiting:
        cell = waiting.pop()
        cell.value = Formula(terms.rewrite(cell.value._term, rule))


def _refuse_loops(draft: Draft) -> None:
    """The language would too, but not in the names of the file."""
    graph = piping.dependencies(draft, ("aux", "flow", "stock", "param", "held"))
    if nx.is_directed_acyclic_graph(graph):
        return
    for cells in nx.strongly_connected_components(graph):
        first = min(cells, key=lambda cell: cell.name)
        if len(cells) > 1 or graph.has_edge(first, first):
            loop = [step[0] for step in nx.find_cycle(graph.subgraph(cells), first)]
            titles = list(dict.fromkeys(cell.title for cell in loop))
            when = " at the start" if any(c.sort in ("stock", "param") for c in loop) else ""
            raise ModelError(
                f"{listing(titles)} can only be computed from "
                f"{'each other' if len(titles) > 1 else 'itself'}{when}. Break the loop with a "
                "stock or a delay that has an initial value of its own.",
                first.location,
            )


def _end_of_trial(draft: Draft, final_time: Cell) -> float:
    """The first step at which the time has reached a final time that the model computes."""
    trial = Simulation(_kind(draft), dt=draft.step, seed=0, record=[final_time.name], log=False)
    steps, failure = 1, None
    while steps <= _MOST_TRIAL_STEPS and not failure:
        try:
            run = trial.run(draft.start + steps * draft.step)
        except SimulationError as error:  # which is no matter if it comes after the end
            run, failure = error.run, error
        if run and (is_over := run.time + draft.step / 2 > run[final_time.name]).any():
            time = float(run.time[is_over.argmax()])
            final_time.warn(
                f"changes during the run. With the file's values the run ends at {time:g}, and "
                "that is now its horizon whatever is changed."
            )
            return time
        steps *= 4
    reason = f"before the run fails: {failure}" if failure else f"in {_MOST_TRIAL_STEPS:,} steps."
    raise final_time.mistake(f"is not reached {reason} Give it as a number.")


def _kind(draft: Draft) -> type[Entity]:
    members: dict[str, Any] = {}
    cells = _in_reading_order(draft)
    for cell in sorted(cells, key=lambda cell: cell.sort == "flow"):  # flows name their stocks
        members[cell.name] = _declare(cell, members)
    members = {cell.name: members[cell.name] for cell in cells}
    if held := [cell for cell in cells if cell.sort == "held"]:
        fresh = {members[cell.name]: cell.value for cell in held}
        members["_each_step"] = On(Every(without_point(draft.step)), reset=fresh)
        for cell in held:
            if cell.is_rejected is not None:
                edge = On(Guard(cell.is_rejected), reset={members[cell.name]: cell.value})
                members[f"{cell.name}_again"] = _placed(edge, cell)
    stem = Path(draft.location.file).stem
    name = snake_case(snake_case(stem).title()).title().replace("_", "")
    kind = Kind(
        name,
        (Entity,),
        members | {"__doc__": draft.doc, "__module__": f"_loaded_{snake_case(stem)}"},
        start=without_point(draft.start),
        until=without_point(draft.until),
        dt=without_point(draft.save_interval),
        method=draft.method,
        step=without_point(draft.step),
        time_unit=time_unit_named((draft.time_unit or "").partition("[")[0]),
    )
    return cast(type[Entity], kind)


def _in_reading_order(draft: Draft) -> list[Cell]:
    """Params, stocks, auxiliaries and flows, but each after what it reads, as far as can be."""
    cells = [cell for cell in draft.cells.values() if cell.sort != "table"]
    needs: nx.DiGraph[Cell] = nx.DiGraph()
    needs.add_nodes_from(sorted(cells, key=lambda c: (c.label is None, _ORDER.index(c.sort))))
    latest: dict[str, Cell] = {}  # of each array, whose cells keep their order
    for cell in cells:
        before = [cell.source, cell.target]
        if cell.label:
            array = cell.label.partition("[")[0]
            before, latest[array] = [latest.get(array), *before], cell
        for value in cell.formulas if cell.lag else [cell.value]:
            before += draft.read_by(value)
        needs.add_edges_from((cell, other) for other in before if other)
    return list(nx.dfs_postorder_nodes(needs))


def _declare(cell: Cell, members: dict[str, Any]) -> Declaration:
    label = cell.label.title() if cell.label and cell.label in RESERVED else cell.label
    notes: dict[str, Any] = {"unit": cell.unit, "doc": cell.doc, "label": label}
    if lag := cell.lag:
        order = {"order": lag.order} if lag.order > 1 else {}
        first = {} if cell.value._term == lag.signal._term else {"initial": cell.value}
        return _placed(lag.block(lag.signal, lag.time, **order, **first), cell)
    if cell.sort != "flow":
        return _placed(_DECLARATIONS[cell.sort](cell.value, **notes), cell)
    source, target = (end and members[end.name] for end in (cell.source, cell.target))
    return _placed(Flow(cell.value, source, target, **notes), cell)


def _placed(declaration: Declaration, cell: Cell) -> Declaration:
    """So that later messages give the line of the model's file."""
    for part in declaration, *vars(declaration).get("_parts", {}).values():
        object.__setattr__(part, "_location", cell.location)
    return declaration
