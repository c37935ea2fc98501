"""Collects the kernel's samples and events as a simulation goes on, and makes runs of them."""

import fnmatch
from collections.abc import Iterable

import numpy as np

from habm.formalism import specification as spec
from habm.formalism.errors import suggestion
from habm.lowering.layout import Scope
from habm.lowering.observables import Observable, Observables
from habm.simulation.final import PATH, TAG, Final, decode
from habm.simulation.history import Array, EventLog, LoggedEdge, MemberSeries, Series
from habm.simulation.host import Host
from habm.simulation.naming import pattern_of
from habm.simulation.run import Counts, Run


class Rows:
    """A table that grows at its end. Tables read from it earlier stay as they were."""

    def __init__(self, width: int) -> None:
        self.table = np.empty((0, width))
        self.count = 0

    def add(self, values: Array) -> None:
        rows = values.reshape(-1, self.table.shape[1])
        if self.count == 0:
            self.table = rows
        elif len(rows):
            if self.count + len(rows) > len(self.table):
                larger = np.empty((2 * (self.count + len(rows)), rows.shape[1]))
                larger[: self.count] = self.table[: self.count]
                self.table = larger
            self.table[self.count : self.count + len(rows)] = rows
        self.count += len(rows)

    def read(self) -> Array:
        rows = self.table[: self.count]
        rows.flags.writeable = False
        return rows

    def drop_tag(self, tag: float) -> None:
        self.table = self.read()[self.read()[:, TAG] != tag]
        self.count = len(self.table)


def choose(observables: Observables, record: str | Iterable[str] | None) -> list[Observable]:
    """``*`` alone is the usual choice. In a name it stands for any text, as in ``people.*``."""
    chosen: list[Observable] = []
    for name in ["*"] if record is None else [record] if isinstance(record, str) else record:
        if not isinstance(name, str):
            raise TypeError(f"record= takes names, such as 'tank.level', not {name!r}.")
        if name == "*":
            chosen += observables.usual
        elif found := observables.get(name):
            if found.nature == "ref":
                raise ValueError(
                    f"'{name}' is a Ref, which has no trajectory. Read run.final['{name}']."
                )
            chosen.append(found)
        elif matches := fnmatch.filter(observables.by_name, name):
            chosen += [
                o for o in map(observables.by_name.__getitem__, matches) if o.nature != "ref"
            ]
        else:
            advice = suggestion(name, observables.by_name)
            raise ValueError(f"The model has no '{name}' to record. {advice}")
    return list(dict.fromkeys(chosen))


def _public(counts: dict[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if not spec.is_private(name)}


class Recorder:
    def __init__(self, host: Host) -> None:
        self.host = host
        self.chosen = choose(host.observables, host.options.record)
        by_scope: dict[Scope, list[Observable]] = {host.lowered.layout.root.scope: []}
        for found in self.chosen:
            by_scope.setdefault(found.scope, []).append(found)
        self.groups = [tuple(group) for group in by_scope.values()]
        self.samples = [Rows(PATH + scope.depth + len(group)) for scope, group in by_scope.items()]
        self.jumps = Rows(PATH + len(self.groups[0]))
        self.log = Rows(2 + host.lowered.program.depth)
        self.interval = 0.0

    def begin(self, interval: float) -> None:
        self.interval = interval
        self.host.kernel.record([self.host.observables.recording(g) for g in self.groups], interval)

    def drain(self) -> None:
        kernel = self.host.kernel
        for position, rows in enumerate(self.samples if self.interval else ()):
            rows.add(kernel.drain_samples(position))
        if self.host.options.log:
            self.log.add(kernel.drain_log())
            self.jumps.add(kernel.drain_jumps())

    def forget_sample(self, number: int) -> None:
        for rows in self.samples:
            rows.drop_tag(number)

    def series(self) -> dict[str, Series]:
        host = self.host
        found_series: dict[str, Series] = {}
        jumps = self.jumps.read()
        jump_times = host.options.start + jumps[:, TAG]
        for group, rows in zip(self.groups, self.samples, strict=True):
            table = rows.read()
            for column, found in enumerate(group, start=table.shape[1] - len(group)):
                parts = found.name, found.nature, found.unit, found.role.name
                samples = decode(host, found, table[:, column])
                if found.is_per_member:
                    found_series[found.name] = MemberSeries(
                        *parts,
                        samples,
                        keys=table[:, : PATH + found.scope.depth],
                        pattern=pattern_of(found.role, found.element or "mode"),
                        length=self.samples[0].count,
                        label=found.label,
                    )
                else:
                    at_jumps = decode(host, found, jumps[:, column])
                    found_series[found.name] = Series(
                        *parts, samples, jump_times, at_jumps, found.is_detail, found.label,
                        found.is_statistic,
                    )  # fmt: skip
        return {found.name: found_series[found.name] for found in self.chosen}

    def run(self, offset: float, end: float) -> Run:
        host = self.host
        layout, options = host.lowered.layout, host.options
        edges = {
            record.number: LoggedEdge(role.name_of(edge.name), pattern_of(role), tuple(role.modes))
            for (role, edge), record in host.edges
            if isinstance(edge, spec.Edge)
        }
        counts = host.kernel.edge_counts()
        ports = [(role, path) for role in layout.roles for path in role.ports]
        dropped = zip(ports, host.kernel.dropped_counts(), strict=True)
        losses: dict[str, int] = {}
        for (role, path), count in dropped:  # what an executive ignores counts at the port it heard
            name = role.name_of(".".join(path))
            losses[name] = losses.get(name, 0) + count
        log = EventLog(self.log.read(), options.start, edges, host.lowered.program.most_modes)
        return Run(
            model_name=layout.root.kind.name,
            time_unit=layout.root.clock.unit,
            seed=options.seed,
            start=options.start,
            end=end,
            time=options.start + self.interval * self.samples[0].read()[:, TAG],
            final=Final(host, offset),
            fired=Counts(_public({e.name: counts[n][0] for n, e in edges.items()}), "edge"),
            dropped=Counts(_public(losses), "port"),
            _series=self.series(),
            _constants=host.observables.constants,
            _log=log if options.log else None,
        )
