"""Times habm beside C programs and other simulators, checks every answer, and prints tables."""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import answers
import programs
import targets

from habm.kernel import is_compiled

PAGE = programs.HERE.parents[1] / "formalism_docs" / "performance.md"
OPENING, CLOSING = "<!-- benchmarks -->", "<!-- /benchmarks -->"
SLOW = 5  # seconds, beyond which a peer runs only once


def select(sections, names):
    """The rows of the named sections and workloads. Where both are named, the rows in both."""
    titles = {section.name for section in sections}
    workloads = {row.workload for section in sections for row in section.rows} - titles
    if unknown := set(names) - titles - workloads:
        choices = ", ".join(sorted(titles | workloads))
        sys.exit(f"--only does not know {', '.join(sorted(unknown))}. Choose from {choices}.")
    titles, workloads = titles & set(names) or titles, workloads & set(names)
    chosen = [
        replace(section, rows=[r for r in section.rows if not workloads or r.workload in workloads])
        for section in sections
        if section.name in titles
    ]
    return [s for s in chosen if s.rows] or sys.exit("No row is in all that --only names.")


def cases_of(sections):
    return list(dict.fromkeys(c for section in sections for row in section.rows for c in row.cases))


def measure(sections, rounds, peers):
    """The figures of each case's fastest round, and the wrong answers of all rounds."""
    best, wrong = {}, {}
    due, repeated = cases_of(sections), cases_of(s for s in sections if s.is_repeated)
    for number in range(1, rounds + 1):
        for case in due:
            began = time.monotonic()
            figures = programs.run(case, peers)
            if case.is_peer and time.monotonic() - began > SLOW and case in repeated:
                repeated.remove(case)
            print(f"round {number}: {case}: {figures['seconds']:.3g} s", file=sys.stderr)
            best[case] = min(best.get(case, figures), figures, key=lambda each: each["seconds"])
            if found := answers.mistakes(case.workload, case.tool, case.size, figures["result"]):
                wrong[case] = "; ".join(found)
        due = list(repeated)
    return best, wrong


def table(section, best, wrong):
    header = [*section.header.split(" | "), "target", "verdict"]
    rows = [header, ["---"] * len(header)]
    for row in section.rows:
        *cells, verdict = row.cells(*(best[case] for case in row.cases))
        rows.append([*cells, "WRONG ANSWER" if wrong.keys() & row.cases else verdict])
    return "\n".join([f"### {section.title}\n", *(f"| {' | '.join(row)} |" for row in rows)])


def hardware(rounds, uses_c):
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    parts = [
        f"{model[1] if model else platform.machine()} with {os.cpu_count()} cores",
        platform.system(),
        f"Python {platform.python_version()}",
        f"the {'compiled' if is_compiled() else 'uncompiled'} kernel",
    ]
    if uses_c:
        version = subprocess.check_output([programs.compiler(), "--version"], text=True)
        parts.append(f"{version.splitlines()[0]} with `{' '.join(programs.C_FLAGS)}`")
    return f"Measured on {', '.join(parts)}. Rounds: {rounds}."


def publish(page, report):
    before, rest = page.read_text(encoding="utf-8").split(OPENING)
    after = rest.split(CLOSING)[1]
    page.write_text(f"{before}{OPENING}\n\n{report}\n\n{CLOSING}{after}", encoding="utf-8")


def read_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", default=[], metavar="NAME", help="sections or workloads")
    add("--all-peers", action="store_true", help="also the peers that no target names")
    add("--rounds", type=int, default=3, metavar="N", help="how often to run each case")
    add(
        "--peers", type=Path, default=os.environ.get("HABM_PEERS") or None, metavar="FOLDER",
        help="a virtual environment that already has the peers (or set HABM_PEERS)",
    )  # fmt: skip
    add("--publish", action="store_true", help=f"write the tables into {PAGE.name}")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if arguments.publish and arguments.only:
        parser.error("--publish replaces all the tables, so it cannot go with --only")
    if arguments.peers and not (arguments.peers / "bin" / "python").exists():
        parser.error(f"{arguments.peers} is not a virtual environment")
    return arguments


def main():
    arguments = read_arguments()
    sections = select(targets.sections(arguments.all_peers), arguments.only)
    cases = cases_of(sections)
    try:
        programs.prepare(cases, arguments.peers)
        best, wrong = measure(sections, arguments.rounds, arguments.peers)
    except (subprocess.CalledProcessError, FileNotFoundError) as error:
        sys.exit(str(error))
    machine = hardware(arguments.rounds, any(case.tool == "c" for case in cases))
    report = "\n\n".join([machine, *(table(section, best, wrong) for section in sections)])
    print(report)
    if wrong:
        sys.exit("\n".join(f"Wrong answer from {case}: {text}" for case, text in wrong.items()))
    if arguments.publish:
        publish(PAGE, report)


if __name__ == "__main__":
    main()
