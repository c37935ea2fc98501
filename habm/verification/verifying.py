"""Runs all checks on a model."""

from attrs import evolve

from habm.formalism.conversions import conversions
from habm.formalism.entity import Model, specify
from habm.lowering.nodes import large_graphs
from habm.verification import wording
from habm.verification.budgets import Budget
from habm.verification.checks import LIVENESS, SAFETY, Checks, passed
from habm.verification.findings import GRAVEST_FIRST, Finding, Report
from habm.verification.interface import check_interfaces
from habm.verification.ranges import left_ranges
from habm.verification.roles import Role
from habm.verification.units import check_units
from habm.verification.world import World


def verify(model: Model, budget: Budget) -> Report:
    component = specify(model)
    root = Role(component, None, model if isinstance(model, type) else type(model))
    findings = check_units(component) + check_interfaces(component)
    if conversions(component.kind).mismatches:
        reason = "it cannot run until the units of its couplings fit"
        behaviour = [wording.unfinished(check, root, reason) for check in SAFETY + LIVENESS]
    else:
        with large_graphs():
            behaviour = _behaviour(root, budget)
    unsettled = {finding.check for finding in behaviour if finding.status != "note"}
    behaviour += [passed(check, root) for check in SAFETY + LIVENESS if check not in unsettled]
    findings = sorted(behaviour + findings, key=lambda finding: GRAVEST_FIRST.index(finding.status))
    return Report(component.name, findings)


def _behaviour(root: Role, budget: Budget) -> list[Finding]:
    """An edge is not dead just because its entity has yet to be coupled."""
    closed, opened = World(root), World(root, loose_ends=True)
    checks = Checks(closed, budget)
    with budget.keeping(1 / 3):
        findings = checks.safety()
    findings += left_ranges(checks.stage)
    loose = [
        role
        for role in root.family()
        for variable in role.kind.variables_of("input")
        if opened.is_open(role, variable) and not closed.is_open(role, variable)
    ]
    has_loose_ports = any(role.parent and role.loose_ports for role in root.family())
    if root in loose or ((loose or has_loose_ports) and checks.any_untaken()):
        fired, checks = checks.evidence.fired, Checks(opened, budget)
        checks.evidence.fired |= fired
    if root in loose:
        told = {(finding.check, finding.elements) for finding in findings}
        findings += [
            _for_other_inputs(finding)
            for finding in checks.safety()
            if finding.status == "fault" and (finding.check, finding.elements) not in told
        ]
    return findings + checks.liveness()


def _for_other_inputs(finding: Finding) -> Finding:
    """Guards on an input show which values it is meant to take. For the rest that is a guess."""
    if finding.check == "overlap":
        return finding
    return evolve(
        finding,
        status="note",
        message=f"{finding.message[:-1]}, if an input leaves its default.",
        remedy="Give the input a range=, so that it is checked for just the values it can take.",
    )
