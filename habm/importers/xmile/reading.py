"""From the text of an XMILE file to a draft."""

import math
from pathlib import Path
from typing import Any

from habm.formalism.errors import ModelError, warn
from habm.importers.equations.draft import Cell, Draft
from habm.importers.xmile import document, imports, variables
from habm.importers.xmile.document import Element
from habm.importers.xmile.functions import FROM_VENSIM, FUNCTIONS
from habm.importers.xmile.names import dimensions_of, key
from habm.importers.xmile.scopes import Context, Scope
from habm.importers.xmile.sites import XmileSite

_FALL_BACK_TO_RK4 = ("rk2", "rk45", "rk2_auto", "rk4_auto")  # as XMILE allows


def read(text: str, path: Path) -> Draft:
    root = document.parse(text, str(path))
    draft, body = Draft(root.location), _top(root)
    maker = f"{root.text_of('header', 'vendor')} {root.text_of('header', 'product')}".lower()
    is_stella = any(name in maker for name in ("isee", "stella", "ithink"))
    dialect: Any = "stella" if is_stella else "vensim" if "vensim" in maker else "standard"
    if included := root.find("header", "includes", "include") or root.find("includes", "include"):
        raise ModelError(
            "The file has an <include>, which habm does not follow.", included.location
        )
    dimensions = dimensions_of([*root.all("dimensions", "dim"), *body.all("dimensions", "dim")])
    functions = FROM_VENSIM if dialect == "vensim" else FUNCTIONS
    scope = Scope(Context(draft, root, dialect, dimensions, functions, variables.define), body)
    scope.connect()
    specs = body.find("sim_specs") or root.find("sim_specs")
    if specs is None:
        raise ModelError(
            "The file has no <sim_specs>, which say when the run starts and stops.", root.location
        )
    _set_method(draft, specs, is_exported=root.text_of("header", "product") == "Vensim")
    _set_times(scope, specs)
    _refuse_other_clocks(root, specs)
    imports.apply(root, draft, path.parent)
    draft.doc = root.text_of("header", "caption") or None
    return draft


def _top(root: Element) -> Element:
    """The model that has no name, or else the first that is no module of another."""
    models = list(root.all("model"))
    holders = [holder for model in models for holder in (model, *model.all("variables"))]
    modules = {key(module.get("name")) for holder in holders for module in holder.all("module")}
    return min(
        models, key=lambda model: (bool(model.get("name")), key(model.get("name")) in modules)
    )


def _set_method(draft: Draft, specs: Element, is_exported: bool) -> None:
    method = specs.get("method", "euler").lower().split(",")[0].strip() or "euler"
    if is_exported and method == "rk4":
        method = "euler"
        warn(
            "Vensim's export says RK4 also of models that use Euler's method, which is its "
            'default. This one runs with Euler\'s: give method="rk4" if it really uses that.',
            specs.location,
        )
    if method in _FALL_BACK_TO_RK4:
        warn(
            f"The model asks for {method.upper()}. It runs with RK4 at a fixed DT.", specs.location
        )
    elif method not in ("euler", "rk4"):
        raise ModelError(
            f"The model's method is '{method}', which habm cannot import. Choose Euler or RK4.",
            specs.location,
        )
    draft.method = "euler" if method == "euler" else "rk4"


def _set_times(scope: Scope, specs: Element) -> None:
    draft = scope.context.draft

    def setting(element: Element) -> float:
        site = XmileSite(scope, Cell("setting", f"<{element.tag}>", element.location), (), 1)
        if not math.isfinite(value := site.settled(site.given(element), "a value")):
            raise site.mistake("is not a finite number.")
        return value

    start, stop, step = (specs.find(tag) for tag in ("start", "stop", "dt"))
    if start is None or stop is None:
        raise ModelError("<sim_specs> needs a <start> and a <stop>.", specs.location)
    draft.start, draft.until = setting(start), setting(stop)
    length = setting(step) if step else 1
    draft.step = draft.save_interval = (
        1 / length if step and step.says("reciprocal") and length else length
    )
    draft.time_unit = specs.get("time_units")
    if interval := specs.get("save_interval"):
        draft.save_interval = (
            setting(Element("save_interval", {}, specs.location, pieces=[interval])) or draft.step
        )
    if scope.context.dialect == "vensim":  # which keeps these among its variables
        if saving := scope.find("saveper"):
            draft.save_as_often_as(next(iter(saving.cells.values())))
        if original := scope.find("time step"):
            draft.time_unit = original.element.text_of("units") or draft.time_unit


def _refuse_other_clocks(root: Element, specs: Element) -> None:
    def settings(element: Element) -> list[str]:
        return [
            element.get("method", "euler").lower(),
            *map(element.text_of, ("start", "stop", "dt")),
        ]

    for model in root.all("model"):
        if (own := model.find("sim_specs")) and settings(own) != settings(specs):
            raise ModelError(
                f"The module '{model.get('name')}' has <sim_specs> of its own, which habm cannot "
                "import.",
                own.location,
            )
