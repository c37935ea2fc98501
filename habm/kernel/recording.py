"""Samples the state on the grid of times. Reading a curve never changes the run."""

from habm.kernel.basics import account, append, append_path, fail, reserve
from habm.kernel.codes import INSTANT, TOO_MANY_SAMPLES
from habm.kernel.family import first_within, focus, next_within
from habm.kernel.native import NULL
from habm.kernel.program import Recording
from habm.kernel.state import Buffer, World
from habm.kernel.tapes import evaluate
from habm.kernel.transitions import BUFFER_SIZE

JUMP_BUDGET = 2_000_000
JUMP_COST = 200  # besides the work of sampling, so at most 5,000 instants are kept


def observe(world: World, recording: Recording, buffer: Buffer, time: float, tag: float) -> None:
    """Add a row for each instance of the scope: the tag, its birth and path, and the values."""
    now = world.now
    fine = world.fine
    if time > world.instant_end:
        world.now = time
        world.fine = 0.0
    tape = recording.tape
    world.is_observing = True
    home = first_within(world, world.root, recording.scope)
    while home:
        focus(world, home)
        evaluate(world, tape)
        append(world, buffer, tag)
        append(world, buffer, float(home.birth))
        append_path(world, buffer, home, recording.scope.depth)
        for output in tape.outputs:
            append(world, buffer, tape.registers[output])
        account(world, 1 + ((len(tape.loads) + len(tape.ops)) >> 3))
        home = next_within(world, world.root, home)
    world.now = now
    world.fine = fine
    world.is_observing = False


def record_jump(world: World) -> None:
    """Sample the root before an instant's first transition and after its last, while cheap."""
    spent = world.work - len(world.recordings[0].tape.outputs) - JUMP_COST
    observe(world, world.recordings[0], world.jumps, world.now, world.now)
    world.jump_budget -= world.work - spent
    world.is_jumping = not world.is_jumping


def take_samples(world: World, before: float, until: float) -> None:
    """Those of the grid's times that come before an instant, and not after the horizon."""
    while world.interval and not world.is_full and not world.fault:
        time = world.next_sample * world.interval
        if not time < before - INSTANT * time or time > until + INSTANT * until:
            return
        for position in range(len(world.recordings)):
            buffer = world.recorded[position]
            count = buffer.count
            observe(world, world.recordings[position], buffer, time, float(world.next_sample))
            if not count:  # make room at once, which spares copying it again and again
                rows = (world.until - time) / world.interval + 2
                reserve(world, buffer, int(min(rows * buffer.count, BUFFER_SIZE)))
            world.values_left -= buffer.count - count
            world.is_full = world.is_full or buffer.count >= BUFFER_SIZE
        world.next_sample += 1
        if world.values_left < 0:
            fail(world, TOO_MANY_SAMPLES, NULL, -1, float(world.next_sample))
