"""Writes nodes out as a tape: a flat list of operations on registers."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.native import NULL
from habm.lowering.layout import Scope
from habm.lowering.nodes import CONSTANT, OWN, Graph, Node, Stock

LONG_TAPE, LEAST_BATCH = 100, 6  # operations
_READS_STATE = (codes.STOCK, codes.NOW)
_READS_REGISTERS = {*range(codes.SELECT + 1), codes.LOOKUP, codes.COMPARE, codes.COMPARE_TIME}


@dataclass(frozen=True)
class Surface:
    """Where an island keeps a threshold along which flows can slide."""

    shape: kernel.Shape
    scope: Scope
    side: int
    weight: int


@dataclass
class Tapes:
    """Makes tapes, once it is known which island moves each stock."""

    graph: Graph
    shapes: dict[Stock, kernel.Shape] = field(default_factory=dict)
    surfaces: dict[Node, Surface] = field(default_factory=dict)  # by gap

    def of(self, *outputs: Node) -> kernel.Tape:
        writer = Writer(self)
        tape = writer.finish([writer.register(node) for node in outputs])
        if len(tape.ops) >= LONG_TAPE:
            _batch(tape)
        return tape

    def unless_true(self, condition: Node) -> kernel.Tape:
        return NULL if condition is self.graph.one else self.of(condition)


class Writer:
    def __init__(self, tapes: Tapes) -> None:
        self.tapes, self.graph = tapes, tapes.graph
        self.ops: list[kernel.Op] = []
        self.loads: list[kernel.Op] = []
        self.loads_first = True  # not so after a store, or for each member of a scan
        self.registers = [0.0]
        self.looks_ahead = False
        self.agrees_with_destroy = False  # its aggregates take in all whom destroy(where=) would
        self.known: dict[Node, int] = {}
        self.constants: dict[Node, int] = {}

    def finish(self, outputs: Iterable[int] = ()) -> kernel.Tape:
        outputs = list(outputs)
        result = outputs[0] if outputs else 0
        return kernel.Tape(self.loads, self.ops, self.registers, outputs, result)

    def emit(self, code: int, a: int = 0, b: int = 0, c: int = 0) -> kernel.Op:
        self.registers.append(0.0)
        op = kernel.Op(code, len(self.registers) - 1, a, b, c)
        (self.loads if code == codes.LOAD and self.loads_first else self.ops).append(op)
        return op

    def store(self, scope: Scope, cell: int, node: Node) -> None:
        self.emit(codes.STORE, scope.record.number, cell, self.register(node))
        self.loads_first = False

    def register(self, node: Node) -> int:
        if node.code == CONSTANT:
            if node not in self.constants:
                self.constants[node] = len(self.registers)
                self.registers.append(node.data)
            return self.constants[node]
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def only_if(self, condition: int, truth: int, node: Node) -> int:
        """Draws, scans and calls are skipped unless their result is used."""
        if not node.is_costly or node in self.known:
            return self.register(node)
        skip = self.emit(codes.SKIP_UNLESS, condition, truth)
        known, start = dict(self.known), len(self.ops)
        result = self.register(node)
        skip.c, self.known = len(self.ops) - start, known
        return result

    def compute(self, node: Node) -> int:
        graph, code, args, data = self.graph, node.code, node.args, node.data
        if code in (codes.LOAD, codes.SELF, codes.INDEX):
            return self.emit(code, data[0].record.number, *data[1:]).out
        if code == codes.STOCK:
            return self.curve(self.tapes.shapes[data], data.role.scope, data.cell)
        if code in (codes.FIELD, codes.ARGUMENT):
            return self.emit(code, data).out
        if code == codes.SELECT:
            test = self.register(args[0])
            return self.emit(
                code, test, self.only_if(test, 1, args[1]), self.only_if(test, 0, args[2])
            ).out
        if code in (codes.AND, codes.OR) and args[1].is_costly:
            first = self.register(args[0])
            decides = self.emit(
                codes.EQUAL, first, self.register(graph.constant(code == codes.OR))
            ).out
            undecided = self.emit(codes.EQUAL, decides, self.register(graph.one)).out
            return self.emit(code, first, self.only_if(undecided, 0, args[1])).out
        if code == codes.SIGN:
            return self.compare(*args[0].args)
        if code == codes.GAP:
            difference = graph.apply(codes.SUBTRACT, *args)
            return self.emit(codes.SELECT, self.compare(*args), self.register(difference)).out
        if code == codes.ANCHOR:
            shifted = self.register(graph.apply(codes.ADD, args[0], graph.constant(0.5)))
            return self.emit(codes.FLOOR, shifted).out
        if code == codes.BLEND:
            return self.blend(*args)
        if code == codes.SCAN:
            return self.scan(node)
        if code in (codes.HOLDS, codes.KEY, codes.QUANTILE):
            return self.emit(code, data[0].record.number, data[1], self.register(args[0])).out
        if code == codes.POWER and args[1].is_constant and args[1].data == 2:
            return self.emit(codes.MULTIPLY, self.register(args[0]), self.register(args[0])).out
        operands = [self.register(arg) for arg in args]
        op = self.emit(code, *([data] if code == codes.CALL else operands))
        if code == codes.CALL:
            op.operands = operands
        elif code == codes.PICK:
            op.tally = data[1]
        elif code == codes.PEEK:
            op.role, op.tape = data.role.record, self.tapes.of(data.value)
        elif code == codes.NUMBERED:
            op.scope = data.record
        elif code == codes.LOOKUP:
            op.table = [*data.value[0], *data.value[1]]
        elif code == codes.ENTRY:
            op.table = data.value
        return op.out

    def curve(self, shape: kernel.Shape, scope: Scope, cell: int) -> int:
        op = self.emit(codes.STOCK, scope.record.number, cell)
        op.shape = shape
        return op.out

    def compare(self, left: Node, right: Node) -> int:
        if left is self.graph.now:
            return self.emit(codes.COMPARE_TIME, self.register(right)).out
        return self.emit(codes.COMPARE, self.register(left), self.register(right)).out

    def blend(self, sign: Node, above: Node, below: Node, on: Node) -> int:
        graph = self.graph
        plain = graph.select(
            graph.apply(codes.LESS, graph.zero, sign),
            above,
            graph.select(graph.apply(codes.LESS, sign, graph.zero), below, on),
        )
        surface = self.tapes.surfaces.get(sign.args[0])
        if surface is None:
            return self.register(plain)
        self.looks_ahead = True  # the weight is known once the island is planned
        side = graph.load(surface.scope, surface.side)
        is_sliding = self.register(graph.apply(codes.EQUAL, side, graph.constant(codes.SLIDING)))
        jump = self.register(graph.apply(codes.SUBTRACT, above, below))
        share = self.emit(
            codes.MULTIPLY, self.curve(surface.shape, surface.scope, surface.weight), jump
        )
        mixed = self.emit(codes.ADD, self.register(below), share.out).out
        return self.emit(codes.SELECT, is_sliding, mixed, self.register(plain)).out

    def scan(self, node: Node) -> int:
        over, share = node.data, node.args[0]
        looks_ahead = share.moves and (over.kind >= codes.WINNER or self.agrees_with_destroy)
        self.looks_ahead |= looks_ahead
        self.precompute(share, over.scope, set())
        own = {part: self.register(part.args[0]) for part in _own_values(share)}
        outside, known, loads_first = self.ops, self.known, self.loads_first
        self.ops, self.loads_first = [], False
        self.known = {
            n: register
            for n, register in known.items()
            if not n.scopes & over.scope.bit
            and not (self.looks_ahead and n.moves and not n.is_costly)
        } | own
        has_value = looks_ahead and share.code == codes.SELECT and not share.args[1].is_costly
        scan = kernel.Scan(
            looks_ahead=looks_ahead,
            value=self.register(share.args[1]) if has_value else 0,
            kind=over.kind,
            scope=over.scope.record,
            via=over.via or NULL,
            share=self.register(share),
            ops=self.ops,
            is_weighted=over.is_weighted,
            takes_all=over.kind == codes.ANYONE and share is self.graph.one,
        )
        self.ops, self.known, self.loads_first = outside, known, loads_first
        op = self.emit(codes.SCAN)
        op.scan = scan
        return op.out

    def precompute(self, node: Node, members: Scope, seen: set[Node]) -> None:
        """What is the same for all members is computed once, before going over them."""
        if node in seen:
            return
        seen.add(node)
        if not (
            node.scopes & members.bit
            or node.draws
            or (self.looks_ahead and node.moves and not node.is_costly)
        ):
            self.register(node)
        elif node.code not in (codes.SCAN, OWN):
            for arg in node.args:
                self.precompute(arg, members, seen)


def _batch(tape: kernel.Tape) -> None:
    """Gather like operations, if their order is free. To choose one takes longer than to do it."""
    depth = [0] * len(tape.registers)
    for op in tape.ops:
        if op.code in _READS_REGISTERS:
            depth[op.out] = 1 + max(depth[op.a], depth[op.b], depth[op.c])
        elif op.code not in _READS_STATE:
            return
    batches: dict[tuple[int, int], list[kernel.Op]] = defaultdict(list)
    for op in tape.ops:
        batches[depth[op.out], op.code].append(op)
    tape.ops = []
    for (_, code), ops in sorted(batches.items()):
        if (code <= codes.DIVIDE or code == codes.STOCK) and len(ops) >= LEAST_BATCH:
            tape.ops.append(kernel.Op(codes.BATCH, a=len(ops)))
        tape.ops += ops


def _own_values(share: Node) -> list[Node]:
    """Those of this aggregate, and not of another inside it."""
    found: dict[Node, None] = {}
    waiting = [share]
    while waiting:
        if (node := waiting.pop()) not in found:
            found[node] = None
            waiting += () if node.code in (codes.SCAN, OWN) else node.args
    return [node for node in found if node.code == OWN]
