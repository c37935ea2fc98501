"""From the text of a .mdl file to a draft."""

from pathlib import Path

from habm.formalism.errors import Location, ModelError, warn
from habm.importers.equations.draft import Cell, Draft
from habm.importers.vensim.external import Sources
from habm.importers.vensim.file import File, split
from habm.importers.vensim.functions import FUNCTIONS
from habm.importers.vensim.ranges import Ranges
from habm.importers.vensim.scopes import Context, Scope
from habm.importers.vensim.sites import VensimSite

_METHODS = {  # by their numbers in the file's settings
    "0": "Euler", "1": "RK4 Auto", "2": "Difference", "3": "RK2 Auto", "4": "RK2", "5": "RK4",
}  # fmt: skip


def read(text: str, path: Path) -> Draft:
    file, draft = split(text, str(path)), Draft(Location(str(path), 1))
    sources = Sources(file, path)
    ranges = Ranges(file.ranges, sources.subscripts)
    context = Context(draft, ranges, file.macros, sources, FUNCTIONS, VensimSite)
    scope = Scope(context)
    scope.declare(file.main.equations)
    _set_method(draft, file)
    _set_times(draft, scope)
    draft.afterwards.append(lambda: _report_lacking(context))
    return draft


def _set_method(draft: Draft, file: File) -> None:
    numbers = [*file.setting(15), ""][0].split(",")
    name = _METHODS.get(numbers[3] if numbers[3:] else "0")
    if name is None or name == "Difference":
        raise ModelError(
            f"The model's integration type is {name or 'unknown'}, which habm cannot import. "
            "Choose Euler or RK4 in Vensim.",
            draft.location,
        )
    draft.method = "euler" if name == "Euler" else "rk4"
    if name not in ("Euler", "RK4"):
        warn(f"The model asks for {name}. It runs with RK4 at a fixed TIME STEP.", draft.location)


def _set_times(draft: Draft, scope: Scope) -> None:
    def control(name: str) -> Cell:
        if (cell := scope.variables.get(name, {}).get(())) is None:
            raise ModelError(f"The model has no equation for {name.upper()}.", draft.location)
        return cell

    step, end = control("time step"), control("final time")
    draft.start = draft.first_value(control("initial time"))
    draft.step, draft.until = draft.first_value(step), draft.first_value(end)
    draft.time_unit = step.unit or end.unit
    if draft.varies(step.mention):
        raise step.mistake("changes during the run, which habm cannot import. Give it as a number.")
    if draft.varies(end.mention):
        draft.final_time = end
    draft.save_as_often_as(control("saveper") if "saveper" in scope.variables else step)


def _report_lacking(context: Context) -> None:
    draft = context.draft
    for cell in draft.cells.values() if context.lacking else ():
        for value in cell.formulas:
            for data in context.lacking.intersection(draft.read_by(value)):
                raise data.mistake(
                    f"is data without values, and '{cell.title}' reads it. Export the model's "
                    "dataset under the same name as a .tab or .csv file, or use GET DIRECT DATA."
                )
    for cell in draft.cells.values():
        if cell in context.lacking:
            cell.warn("is data without values. Nothing reads it, and it is left at :NA:.")
