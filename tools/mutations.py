"""Seeds one fault at a time in each example, and counts how many `verify` and the tests catch.

python tools/mutations.py                        all examples
python tools/mutations.py --write                also put the figures in formalism_docs/testing.md
python tools/mutations.py examples/two_tanks.py  one example, with its tests
python tools/mutations.py my/model.py            any model, with the test_*.py in its folder
"""

import argparse
import ast
import contextlib
import multiprocessing
import os
import random
import re
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import psutil
import pytest

import habm
from habm import loading
from habm.files import replacing
from habm.formalism.chance import all_elements
from habm.formalism.entity import Kind, Model, specify
from habm.formalism.specification import Specification
from habm.simulation.simulation import OBSERVERS
from habm.testing.coverage import is_exploring

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
PAGE = ROOT / "formalism_docs" / "testing.md"
FIGURES = re.compile(r"(?<=<!-- mutations -->\n).*?(?=<!-- end of mutations -->)", re.DOTALL)

# Where the examples' behaviour is tested. Of these tests, those count that simulate the example.
_FIRST = "bouncing_ball cell_colony thermostat two_tanks waiting_line"
SUITES = {
    "examples/test_models.py": _FIRST,
    "tests/test_examples.py": _FIRST,
    "tests/test_care_homes.py": "care_homes",
    "tests/test_classic_examples.py": "electric_vans machine_shop segregation wolves_and_sheep",
    "tests/test_control_examples.py": "emergency_department traffic_grid",
    "tests/test_linking_examples.py": "designs/* interfaces/* updating/*",
    "tests/test_multi_method_examples.py": (
        "architectures/* linking/* epidemic_clinic supply_chain_market"
    ),
    "tests/experiments/test_comparison.py": "seir_networks tumour_effector",
    "tests/experiments/test_searches.py::test_the_example_sizes_the_clinic": "clinic_sizing",
    "tests/importers/test_imported_models.py::test_the_example_follows_the_mill_s_equations": (
        "imported_market"
    ),
    "tests/transform/test_switching.py": "switching_epidemic",
    "tests/transform/test_to_agents.py": "seir_networks switching_epidemic tumour_effector",
}
# The first two simulate, but test a script. The others would not count, and take long.
CHOSEN = "not (from_the_command_line or the_study or verifies or is_drawn)"
SAMPLE = 10  # of each kind of change in an example; all of care_homes.py take a core an hour

FLIPS = {
    ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE, ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}  # fmt: skip
BY_VERIFY, BY_TESTS, SURVIVED, REFUSED = "verify", "tests", "Not caught", "Refused"
OUT_OF_TIME, OUT_OF_MEMORY, CRASHED = "Out of time", "Out of memory", "Crashed"
_SLOWDOWN = 2  # a step may take this many times as long as without the fault, beyond --limit
_PRELOADED = [
    "habm.testing",
    "habm.library",
    "habm.verification.verifying",
    "pandas",
    "scipy.stats",
]


# Making mutants


@dataclass(frozen=True)
class Mutant:
    line: int  # in the original
    change: str
    source: str


def mutants(source: str) -> Iterator[Mutant]:
    """Those of the declarations in class bodies. Python actions are left as they are."""
    tree = ast.parse(source)
    resets = {name: value for line in tree.body for name, value in _assigned(line)}
    modes: dict[str, list[str]] = {}  # by class, as far as they have been declared
    for kind in [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]:
        modes[kind.name] = own = []
        for statement in kind.body:
            parts = getattr(statement, "decorator_list", [statement])
            for node in [node for part in parts for node in ast.walk(part)]:
                changes = [*_flips(node), *_drops(node, resets), *_swaps(node, own, modes)]
                for subject, change, part, new in changes:
                    old = getattr(subject, part)
                    setattr(subject, part, new)
                    mutant = Mutant(subject.lineno, change, ast.unparse(tree))
                    setattr(subject, part, old)
                    yield mutant
            own += [
                name
                for name, value in _assigned(statement)
                if isinstance(value, ast.Call) and ast.unparse(value.func) in ("Mode", "habm.Mode")
            ]


Change = tuple[Any, str, str, object]  # a node, the change in words, a field, its new value


def _flips(node: ast.AST) -> Iterator[Change]:
    if isinstance(node, ast.Compare) and (flipped := FLIPS.get(type(node.ops[0]))):
        yield node, f"flip `{ast.unparse(node)}`", "ops", [flipped(), *node.ops[1:]]


def _drops(node: ast.AST, named: Mapping[str, ast.expr]) -> Iterator[Change]:
    if isinstance(node, ast.keyword) and node.arg == "reset":
        reset = named.get(node.value.id) if isinstance(node.value, ast.Name) else node.value
        if isinstance(reset, ast.Dict):
            keys, values = reset.keys, reset.values
            for n, key in enumerate(keys):
                rest = ast.Dict(keys[:n] + keys[n + 1 :], values[:n] + values[n + 1 :])
                yield node, f"drop the reset of `{ast.unparse(key or values[n])}`", "value", rest


def _swaps(node: ast.AST, own: list[str], by_class: Mapping[str, list[str]]) -> Iterator[Change]:
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "to" and node.args:
        for target in filter(None, getattr(node.args[0], "keys", node.args[:1])):
            base, _, name = ast.unparse(target).rpartition(".")
            modes, part = (by_class.get(base, []), "attr") if base else (own, "id")
            for mode in modes if name in modes else ():
                if mode != name:
                    yield target, f"swap the target `{name}` for `{mode}`", part, mode


def _assigned(statement: ast.stmt) -> list[tuple[str, ast.expr]]:
    if not isinstance(statement, ast.Assign):
        return []
    sides = (getattr(side, "elts", [side]) for side in (statement.targets[0], statement.value))
    pairs = zip(*sides, strict=False)
    return [(name.id, value) for name, value in pairs if isinstance(name, ast.Name)]


def sampled(found: list[Mutant], most: int, seed: str) -> list[Mutant]:
    """At most so many of each kind of change, in their order. 0 is no limit."""
    order, taken = random.Random(seed).sample(range(len(found)), len(found)), defaultdict(list)
    for number in order:
        taken[found[number].change.split()[0]].append(number)
    return [found[n] for n in sorted(n for each in taken.values() for n in each[: most or None])]


# The steps. Each has a process of its own, in a copy of the project.


def _models(path: Path) -> dict[str, Model]:
    """The file's own model, and then its classes from the last, which hold those before them."""
    module = loading.execute(path)
    models: dict[str, Any] = {}
    with contextlib.suppress(LookupError):  # it has several
        models[""] = loading.choose(module, path, None)
    for name, value in reversed(vars(module).items()):
        if isinstance(value, Kind) and value.__module__ == module.__name__:
            models[name] = value
    return models


def holders(path: Path, lines: list[int]) -> list[str]:
    """For each line, the first model that has an element declared there."""
    models = _models(path)
    found = {
        element.location.line: name
        for name, model in reversed(models.items())
        for element in all_elements(specify(model))[1:]
        if element.location.file == str(path)
    }
    return [found.get(line, next(iter(models))) for line in lines]


def verdict(path: Path, name: str) -> str:
    try:
        model = _models(path)[name]
    except habm.ModelError:
        return REFUSED
    return SURVIVED if habm.verify(model).ok else BY_VERIFY


@dataclass
class Seen:
    """What came of a test, and the files whose models it or its fixtures simulated."""

    files: set[str] = field(default_factory=set)
    seconds: float = 0
    has_failed: bool = False


class Watcher:
    """A plugin for pytest."""

    def __init__(self) -> None:
        self.tests: dict[str, Seen] = defaultdict(Seen)
        self.fixtures: dict[str, set[str]] = defaultdict(set)
        self.kinds: set[Specification] = set()  # simulated since they were last taken
        self.is_out_of_memory = False

    def observe(self, simulation: Any) -> None:
        if not is_exploring():
            root = simulation._host.lowered.layout.root.kind
            self.kinds |= {root, *(component.kind for _, component in root.descendants())}

    def take_files(self) -> set[str]:
        kinds, self.kinds = self.kinds, set()
        return {os.path.realpath(e.location.file) for k in kinds for e in k.elements.values()}

    def pytest_collection_finish(self) -> None:
        self.kinds.clear()

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Generator[None, object, object]:
        try:
            return (yield)
        finally:
            self.fixtures[fixturedef.argname] |= self.take_files()

    def pytest_runtest_makereport(self, item: Any, call: pytest.CallInfo[None]) -> None:
        seen = self.tests[item.nodeid]
        seen.files.update(self.take_files(), *(self.fixtures[name] for name in item.fixturenames))
        error = call.excinfo and call.excinfo.value
        self.is_out_of_memory |= any(
            isinstance(each, MemoryError) for each in (error, getattr(error, "__cause__", None))
        )

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.tests[report.nodeid].seconds += report.duration
        self.tests[report.nodeid].has_failed |= report.failed

    def run(self, folder: Path, *arguments: str) -> int:
        os.chdir(folder)
        options = ["--tb=no", "-p", "no:cacheprovider", f"--rootdir={folder}"]
        options.append(f"--basetemp={folder.with_name('temporary')}")
        with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
            return pytest.main([*options, *arguments], [self])


def survey(folder: Path, arguments: list[str]) -> dict[str, Seen] | None:
    """None if the tests cannot be run. Only the files in this copy are noted."""
    watcher = Watcher()
    OBSERVERS.append(watcher.observe)
    codes = pytest.ExitCode
    if watcher.run(folder, *arguments) in (codes.OK, codes.TESTS_FAILED, codes.NO_TESTS_COLLECTED):
        for seen in watcher.tests.values():
            inside = [path for path in map(Path, seen.files) if path.is_relative_to(folder)]
            seen.files = {path.relative_to(folder).as_posix() for path in inside}
        return dict(watcher.tests)
    return None


def tested(folder: Path, tests: list[str]) -> str:
    watcher = Watcher()
    status = watcher.run(folder, "-x", *tests)
    if watcher.is_out_of_memory:
        return OUT_OF_MEMORY
    if any(seen.has_failed for seen in watcher.tests.values()):
        return BY_TESTS
    return SURVIVED if status == pytest.ExitCode.OK else CRASHED


def _answer(connection: Any, work: Callable[..., object], *arguments: Any) -> None:
    try:
        connection.send(work(*arguments))
    except MemoryError:
        connection.send(OUT_OF_MEMORY)


@dataclass(frozen=True)
class Limits:
    seconds: float
    megabytes: float

    def run(self, usual: float, work: Callable[..., Any], *arguments: Any) -> Any:
        """What the work gives in a process of its own, or else how that process ended."""
        receiving, sending = multiprocessing.Pipe(duplex=False)
        process = multiprocessing.Process(target=_answer, args=(sending, work, *arguments))
        process.start()
        sending.close()
        deadline = time.monotonic() + self.seconds + _SLOWDOWN * usual
        family: list[psutil.Process] = []
        try:
            while not receiving.poll(0.1):
                if time.monotonic() > deadline:
                    return OUT_OF_TIME
                with contextlib.suppress(psutil.NoSuchProcess):
                    child = psutil.Process(process.pid)
                    family = [child, *child.children(recursive=True)]
                    if sum(each.memory_info().rss for each in family) > 1e6 * self.megabytes:
                        return OUT_OF_MEMORY
            return receiving.recv()
        except EOFError:
            return CRASHED
        finally:
            process.kill()
            for each in family[1:]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    each.kill()
            process.join()


# The run


@dataclass
class Subject:
    """A file to mutate."""

    name: str
    home: Path  # the folder that is copied
    file: str  # within that
    suites: list[tuple[str, ...]]  # the arguments for each run of pytest that may test it
    plain: str  # its source as a mutant has it, but without the fault
    possible: int
    mutants: list[Mutant]
    models: list[tuple[str, float]] = field(default_factory=list)  # and the seconds of `verify`
    tests: dict[str, float] = field(default_factory=dict)  # with their seconds
    fates: list[str] = field(default_factory=list)


def read_subject(path: Path, sample: int | None) -> Subject:
    source = path.read_text(encoding="utf-8-sig")
    found = list(mutants(source))
    name, home, suites = path.name, path.parent, [()]
    if path.is_relative_to(EXAMPLES):
        name, home = path.relative_to(EXAMPLES).as_posix(), ROOT
        sample = SAMPLE if sample is None else sample
        suites = [
            (suite, "-k", CHOSEN)
            for suite, patterns in SUITES.items()
            if any(fnmatch(name, f"{pattern}.py") for pattern in patterns.split())
        ]
    file, plain = path.relative_to(home).as_posix(), ast.unparse(ast.parse(source))
    return Subject(name, home, file, suites, plain, len(found), sampled(found, sample or 0, name))


@contextlib.contextmanager
def copy_of(home: Path, sources: Mapping[str, str]) -> Iterator[Path]:
    """With these files rewritten. The tests find the examples from their own place."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch).resolve() / "project"
        ignored = shutil.ignore_patterns(".*", "__pycache__")
        for part in ("examples", "tests", "tools") if home == ROOT else ("",):
            shutil.copytree(home / part, copy / part, ignore=ignored)
        if home == ROOT:
            shutil.copy(ROOT / "pyproject.toml", copy)
        for file, source in sources.items():
            (copy / file).write_text(source, encoding="utf-8")
        yield copy


def choose_tests(subjects: list[Subject], suite: tuple[str, ...], limits: Limits) -> None:
    """Give each the suite's tests that simulate its copy, and pass while it has no fault."""
    with copy_of(subjects[0].home, {each.file: each.plain for each in subjects}) as copy:
        found = limits.run(10 * limits.seconds, survey, copy, list(suite))
    if not isinstance(found, dict):
        where = suite[0] if suite else subjects[0].home
        sys.exit(f"The tests in {where} cannot be run. {found or 'Try pytest on them.'}")
    for test, seen in found.items():
        if seen.has_failed:
            print(f"{test} fails without any fault, so it is left out.", file=sys.stderr)
            continue
        for subject in subjects:
            if subject.file in seen.files:
                subject.tests[test] = seen.seconds


def choose_models(subject: Subject, limits: Limits) -> None:
    """Find the model that has each mutant's fault. It must verify without that."""
    plain = subject.plain.splitlines()
    lines = [
        next(n for n, line in enumerate(mutant.source.splitlines(), 1) if line != plain[n - 1])
        for mutant in subject.mutants
    ]
    with copy_of(subject.home, {subject.file: subject.plain}) as copy:
        names, seconds = limits.run(0, holders, copy / subject.file, lines), {}
        if not isinstance(names, list):
            sys.exit(f"{subject.name} cannot be loaded. {names}.")
        for name in dict.fromkeys(names):
            began = time.monotonic()
            if (
                found := limits.run(limits.seconds, verdict, copy / subject.file, name)
            ) != SURVIVED:
                reason = "It has a fault" if found == BY_VERIFY else found
                sys.exit(f"{subject.name} must verify before it is mutated. {reason}.")
            seconds[name] = time.monotonic() - began
    subject.models = [(name, seconds[name]) for name in names]


def fate(subject: Subject, number: int, limits: Limits) -> str:
    mutant, (model, seconds) = subject.mutants[number], subject.models[number]
    began = time.monotonic()
    with copy_of(subject.home, {subject.file: mutant.source}) as copy:
        found = limits.run(seconds, verdict, copy / subject.file, model)
        if found not in (BY_VERIFY, REFUSED) and subject.tests:
            # The quickest go first, but a file's tests stay together, as they share fixtures.
            tests = sorted(subject.tests, key=lambda t: (t.partition("::")[0], subject.tests[t]))
            by_tests = limits.run(sum(subject.tests.values()), tested, copy, tests)
            found = found if by_tests == SURVIVED else by_tests
    outcome = f"{found.lower()} ({time.monotonic() - began:.0f} s)"
    sys.stderr.write(f"{subject.name}:{mutant.line}: {mutant.change}: {outcome}\n")
    return str(found)


def judge(subjects: list[Subject], workers: int, limits: Limits) -> None:
    subjects = [subject for subject in subjects if subject.mutants]
    sharing = defaultdict(list)
    for subject in subjects:
        for suite in subject.suites:
            sharing[subject.home, suite].append(subject)
    pool = ThreadPoolExecutor(workers)
    try:
        steps = [pool.submit(choose_tests, s, suite, limits) for (_, suite), s in sharing.items()]
        for step in steps + [pool.submit(choose_models, each, limits) for each in subjects]:
            step.result()
        fates = [[pool.submit(fate, s, n, limits) for n in range(len(s.mutants))] for s in subjects]
        for subject, futures in zip(subjects, fates, strict=True):
            subject.fates = [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


# The figures


def figures(subjects: list[Subject]) -> str:
    def row(name: str, group: list[Subject]) -> str:
        counts = Counter(fate for subject in group for fate in subject.fates)
        tried, possible = counts.total(), sum(subject.possible for subject in group)
        total = tried - counts[REFUSED]
        caught = counts[BY_VERIFY], counts[BY_VERIFY] + counts[BY_TESTS]
        cells = [name, len({test for subject in group for test in subject.tests})]
        cells.append(f"{total} of {possible - counts[REFUSED]}" if tried < possible else total)
        cells += [f"{n} ({n / total:.0%})" if total else "–" for n in caught]
        return f"| {' | '.join(map(str, cells))} |"

    groups = defaultdict(list)  # a folder of examples has one row
    for subject in subjects:
        if subject.mutants:
            folder, slash, _ = subject.name.partition("/")
            groups[folder + slash].append(subject)
    lines = ["| example | tests | mutants | caught by `verify` | by `verify` or the tests |"]
    lines.append("| --- | --- | --- | --- | --- |")
    lines += [row(f"`{s[0].name if len(s) == 1 else name}`", s) for name, s in groups.items()]
    lines.append(row("All", subjects))
    if bare := [f"`{subject.name}`" for subject in subjects if not subject.mutants]:
        lines += ["", f"Nothing to mutate: {', '.join(bare)}."]
    for heading in SURVIVED, OUT_OF_TIME, OUT_OF_MEMORY, CRASHED, REFUSED:
        changes = defaultdict(list)
        for subject in subjects:
            for mutant, its_fate in zip(subject.mutants, subject.fates, strict=True):
                if its_fate == heading:
                    changes[subject.name].append(f"{mutant.change} (line {mutant.line})")
        listed = [f"- `{name}`: {'; '.join(each)}" for name, each in changes.items()]
        lines += ["", f"{heading}:", "", *listed] if listed else []
    return "\n".join(lines) + "\n"


def examples() -> list[Path]:
    paths = sorted(EXAMPLES.rglob("*.py"), key=lambda path: (len(path.parts), path))
    return [path for path in paths if not path.name.startswith("test_")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("files", nargs="*", type=Path, help="by default, all examples")
    add("--workers", type=int, default=os.cpu_count() or 1, help="mutants at once")
    add("--sample", type=int, help=f"most of a kind in a file; {SAMPLE} in an example, 0 for all")
    add("--limit", type=float, default=30, help="seconds for a step, beyond twice its usual time")
    add("--memory", type=float, default=2000, help="megabytes for a step")
    add("--write", action="store_true", help=f"put the figures in {PAGE.name}")
    options = parser.parse_args()
    if options.write and options.files:
        parser.error("--write is for the figures of all examples")
    if min(options.workers, options.limit, options.memory) <= 0 or (options.sample or 0) < 0:
        parser.error("--workers, --limit and --memory must be above 0, and --sample not below")
    if missing := [str(file) for file in options.files if not file.is_file()]:
        parser.error(f"there is no file {', '.join(missing)}")
    # Threads start the steps, so a plain fork is unsafe. The server saves each step its imports.
    if "forkserver" in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("forkserver")
        multiprocessing.set_forkserver_preload(["pytest", *_PRELOADED])
    files = dict.fromkeys(file.resolve() for file in options.files or examples())
    subjects = [read_subject(file, options.sample) for file in files]
    print(f"Trying {sum(len(subject.mutants) for subject in subjects)} mutants.", file=sys.stderr)
    judge(subjects, options.workers, Limits(options.limit, options.memory))
    print(table := figures(subjects))
    if options.write:
        page = FIGURES.sub(lambda _: table, PAGE.read_text(encoding="utf-8"))
        with replacing(PAGE) as scratch_page:
            scratch_page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
