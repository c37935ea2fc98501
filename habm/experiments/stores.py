"""A store: a folder of Parquet files that keeps finished runs.

Each file is written whole, is never changed, and is named by the hash of its bytes. So a file that
a crash has torn is known by its name, and only its runs are made again.
"""

from __future__ import annotations

import hashlib
import json
import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from habm import extras
from habm.experiments.designs import Design
from habm.experiments.fingerprints import fingerprint
from habm.experiments.jobs import Job, Outcome, seed_of
from habm.experiments.measures import Reading
from habm.files import replacing
from habm.formalism.entity import specify
from habm.formalism.errors import listing, warn
from habm.simulation.options import Options

FORMAT_VERSION = 1
MANIFEST = "_experiment.json"
VARIED, MEASURE, TRAJECTORY = "vary:", "measure:", "trajectory:"  # these begin columns' names

_MOST_WAITING_BYTES = 4_000_000
_LONGEST_WAIT = 30.0  # seconds
_SETTINGS = ("start", "dt", "rtol", "atol", "method", "step", "max_cascade", "max_entities")


def _describe(job: Job, design: Design) -> dict[str, Any]:
    """All that the runs depend on, and under "made_with" what they should not depend on."""
    import habm

    root, options = specify(job.model), Options(**job.options)
    expressions = [
        specify(job.configured(design.values(scenario))).values
        for scenario in (range(len(design)) if design.expressions else ())
    ]
    return {
        "format_version": FORMAT_VERSION,
        "model": root.kind.name,
        "fingerprint": fingerprint([root.kind, sorted(root.values.items(), key=lambda v: v[0])]),
        "seed": job.seed,
        "options": {
            "until": repr(job.until),
            "warm_up": repr(job.warm_up),
            **{name: repr(getattr(options, name)) for name in _SETTINGS},
            "log": repr(bool(options.log)),
            "record": repr(options.record),
            "stop": repr(None) if options.stop is None else fingerprint(options.stop),
        },
        "varied": list(design.levels),
        "design": fingerprint([repr(design.levels), design.codes.astype("<i4"), expressions]),
        "measures": {
            name: measure.name if isinstance(measure, Reading) else fingerprint(measure)
            for name, measure in job.measures.items()
        },
        "made_with": {"habm": habm.__version__, "python": "{}.{}".format(*sys.version_info)},
    }


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        """Reads what the folder was made for, and changes nothing."""
        extras.require("pyarrow", "store=")
        self.folder = Path(folder).absolute()
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"store= needs a folder, but {folder} is a file.")
        self.files: dict[Path, range] = {}  # each with the scenarios that it may hold
        self.torn: list[Path] = []
        self.found: list[dict[str, Any]] = []
        self.has_manifest = self._read_manifest()
        for path in sorted(self.folder.glob("runs-*.parquet")):
            self._examine(path)
        for found in self.found:
            if found.get("format_version") != FORMAT_VERSION:
                raise self._refusal(
                    f"its format version is {found.get('format_version')}, and this habm reads "
                    f"version {FORMAT_VERSION}"
                )
        self.waiting: list[Outcome] = []
        self.waiting_bytes = 0
        self.opened = self.due = time.monotonic()

    def _read_manifest(self) -> bool:
        try:
            found = json.loads((self.folder / MANIFEST).read_bytes())
        except (FileNotFoundError, ValueError):  # each file of runs has a copy
            return False
        self.found += [found] * isinstance(found, dict)
        return isinstance(found, dict)

    def _examine(self, path: Path) -> None:
        from pyarrow import parquet

        if path.name != _name_for(path.read_bytes()):
            self.torn.append(path)
            return
        about = json.loads(parquet.read_metadata(path).metadata[b"habm"])
        self.found += [about] * (about not in self.found)
        self.files[path] = range(0)

    @property
    def seed(self) -> int | None:
        return self.found[0].get("seed") if self.found else None

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The store {self.folder} is not of this experiment: {reason}. It has been left as it "
            "was. Give another folder, or delete this one to start again."
        )

    def claim(self, job: Job, design: Design) -> None:
        """Refuse the folder if it is of another experiment, and else make it ready."""
        self.about = about = _describe(job, design)
        self.scenarios = design.columns()
        for found in self.found:
            if reasons := list(_differences(found, about)):
                raise self._refusal("; ".join(reasons))
        versions = {found.get("made_with", {}).get("habm") for found in self.found}
        self.other_versions = sorted(map(str, versions - {about["made_with"]["habm"]}))
        if not self.has_manifest:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._write(MANIFEST, json.dumps(about, indent=2).encode())
        for path in self.torn:
            warn(f"{path} is damaged, so its runs are made again. It is kept as .damaged.")
            path.replace(path.with_suffix(".damaged"))

    def finished(self) -> Iterator[Outcome]:
        """The runs that it has, less their trajectories."""
        for path in self.files:
            columns = _read(path, [MEASURE + name for name in self.about["measures"]] + ["error"])
            scenarios, replications, *measured, errors = columns
            self.files[path] = range(min(scenarios), max(scenarios) + 1)
            for row, error in enumerate(errors):
                values = {n: c[row] for n, c in zip(self.about["measures"], measured, strict=True)}
                yield Outcome(scenarios[row], replications[row], values, {}, error)

    def column(self, name: str, scenario: int) -> Iterator[tuple[int, Any]]:
        """Each replication's value, with one file in memory at a time."""
        for path, scenarios in self.files.items():
            if scenario in scenarios:
                for found, replication, value in zip(*_read(path, [name]), strict=True):
                    if found == scenario and value is not None:
                        yield replication, value

    def add(self, outcomes: Sequence[Outcome]) -> None:
        self.waiting += outcomes
        for outcome in outcomes:
            values = [*outcome.measured.values(), *outcome.trajectories.values()]
            self.waiting_bytes += sum(getattr(value, "nbytes", 0) + 50 for value in values) + 300
        if time.monotonic() >= self.due or self.waiting_bytes > _MOST_WAITING_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self.waiting:
            return
        if self.other_versions:
            warn(
                f"The store was begun with habm {self.other_versions.pop()}, whose runs may differ."
            )
        data = _as_parquet(self.waiting, self.about, self.scenarios)
        self._write(_name_for(data), data)
        scenarios = [outcome.scenario for outcome in self.waiting]
        self.files[self.folder / _name_for(data)] = range(min(scenarios), max(scenarios) + 1)
        self.waiting, self.waiting_bytes = [], 0
        # A crash loses a twentieth of the work at most, and a long experiment has few files.
        now = time.monotonic()
        self.due = now + min((now - self.opened) / 20, _LONGEST_WAIT)

    def _write(self, name: str, data: bytes) -> None:
        try:
            with replacing(self.folder / name) as scratch, open(scratch, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to the store {self.folder}: {error.strerror or error}. The runs in "
                "it are safe, and the same call goes on from them.",
            ) from None


def _name_for(data: bytes) -> str:
    return f"runs-{hashlib.sha256(data).hexdigest()[:20]}.parquet"


def _differences(found: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    python = found.get("made_with", {}).get("python")
    is_same_python = python == wanted["made_with"]["python"]
    doubt = "" if is_same_python else f" (or Python {python} compiled its functions differently)"
    if found.get("model") != wanted["model"]:
        yield f"it is of the model {found.get('model')}, not {wanted['model']}"
        return
    if found.get("fingerprint") != wanted["fingerprint"]:
        yield f"the model has changed, in an equation, a value or an action{doubt}"
    if found.get("seed") != wanted["seed"]:
        yield f"its seed is {found.get('seed')}, not {wanted['seed']}"
    measures, options = found.get("measures", {}), found.get("options", {})
    if measures.keys() != wanted["measures"].keys():
        yield f"its measures are {listing(measures)}, not {listing(wanted['measures'])}"
    for name, digest in wanted["measures"].items():
        if measures.get(name, digest) != digest:
            yield f"the measure '{name}', or something that it reads, has changed{doubt}"
    for name, value in wanted["options"].items():
        if options.get(name) != value:
            was = f"{name}={options.get(name)}, not {value}"
            yield "its stop= is another" if name == "stop" else f"it was made with {was}"
    if found.get("varied") != wanted["varied"]:
        names = [listing(each.get("varied", ())) or "nothing" for each in (found, wanted)]
        yield f"its vary= has {names[0]}, not {names[1]}"
    elif found.get("design") != wanted["design"]:
        yield "its vary= has other values"


def _as_parquet(outcomes: list[Outcome], about: dict[str, Any], scenarios: dict[str, Any]) -> bytes:
    import pyarrow as pa
    from pyarrow import parquet

    columns: dict[str, list[Any]] = {
        "scenario": [outcome.scenario for outcome in outcomes],
        "replication": [outcome.replication for outcome in outcomes],
        "seed": [seed_of(about["seed"], outcome.replication) for outcome in outcomes],
        "error": [outcome.error for outcome in outcomes],
    }
    for name, values in scenarios.items():  # for other programs that read the files
        columns[VARIED + name] = values[columns["scenario"]].tolist()
    for name in about["measures"]:
        columns[MEASURE + name] = [outcome.measured.get(name) for outcome in outcomes]
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.trajectories):
        columns[TRAJECTORY + name] = [outcome.trajectories.get(name) for outcome in outcomes]
    arrays = [_as_arrow(values) for values in columns.values()]
    table = pa.Table.from_arrays(arrays, list(columns), metadata={"habm": json.dumps(about)})
    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink, use_dictionary=False, write_statistics=False)
    data = bytes(sink.getvalue())
    del arrays, table, sink
    pa.default_memory_pool().release_unused()  # it would keep tens of megabytes for a while
    return data


def _as_arrow(values: list[Any]) -> Any:
    """A column has one type. Values that have no type in common become JSON, as bytes."""
    import pyarrow as pa

    types = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
    kinds = {
        (v.ndim, v.dtype.name) if isinstance(v, np.ndarray) else type(v)
        for v in values
        if v is not None
    }
    for kind, of_arrow in (*types.items(), ((1, "float64"), pa.list_(pa.float64()))):
        if kinds <= {kind}:
            return pa.array(values, of_arrow if kinds else pa.null())
    texts = [None if v is None else json.dumps(v, default=_describe_array) for v in values]
    return pa.array(texts, pa.binary())


def _describe_array(array: Any) -> dict[str, Any]:
    return {"dtype": array.dtype.name, "shape": array.shape, "items": array.ravel().tolist()}


def _read(path: Path, names: list[str]) -> list[list[Any]]:
    """The scenarios, the replications, and these columns."""
    from pyarrow import parquet

    names = ["scenario", "replication", *names]
    with parquet.ParquetFile(path) as file:
        table = file.read(use_threads=False, columns=names)
    absent = [None] * len(table)  # the trajectories of a file whose runs all failed
    return [_from_arrow(table[name]) if name in table.schema.names else absent for name in names]


def _from_arrow(column: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_list(column.type):
        return [None if item is None else item.copy() for item in column.to_numpy()]
    if not pa.types.is_binary(column.type):
        return list(column.to_pylist())
    return [text and json.loads(text, object_hook=_make_array) for text in column.to_pylist()]


def _make_array(described: dict[str, Any]) -> Any:
    return np.array(described["items"], dtype=described["dtype"]).reshape(described["shape"])
