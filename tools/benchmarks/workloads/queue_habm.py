"""M/M/4: customers and a desk exchange join, call and leave messages."""

from timing import report, size

from habm import (
    After,
    Couple,
    Entity,
    Guard,
    InPort,
    Mode,
    Network,
    On,
    OutPort,
    Param,
    Population,
    Queue,
    Rate,
    Var,
    create,
    now,
)  # fmt: skip
from habm.random import exponential


class Customer(Entity):
    arrived, wait = Param(now), Var(0)
    join, leave, call = OutPort(), OutPort("wait"), InPort()
    arriving, waiting, served, gone = Mode(), Mode(), Mode(), Mode(final=True)
    queue_up = arriving.to(waiting, After(0), out=join)
    step_up = waiting.to(served, call, reset={wait: now - arrived})
    depart = served.to(gone, After(exponential(1)), out=leave(wait=wait))


class Desk(Entity):
    free, total_wait = Var(4), Var(0)
    line = Queue()
    join, leave, call = InPort(), InPort("wait"), OutPort()
    note = On(join, reset={line: line.plus(join.sender)})
    begin = On(
        Guard((free > 0) & (line.length > 0)),
        out=call(to=line.first),
        reset={line: line.rest, free: free - 1},
    )
    finish = On(leave, reset={free: free + 1, total_wait: total_wait + leave.wait})


class Office(Network):
    customers, desk = Population(Customer()), Desk()
    joining = Couple(customers.join, desk.join)
    calling = Couple(desk.call, customers.call)
    leaving = Couple(customers.leave, desk.leave)
    arrive = On(Rate(3.6), do=create(customers))


def result(run):
    served = run.fired["desk.finish"]
    return {"served": served, "mean_wait": run.final["desk.total_wait"] / served}


if __name__ == "__main__":
    report(Office, size(100_000), result)
