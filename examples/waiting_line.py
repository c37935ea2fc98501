"""A customer in a waiting line, the example of Block's paper on the HABM formalism.

The paper gives the idea and no figures: every number here is an assumption.
"""

from habm import (
    After, Aux, Couple, Draw, Entity, Flow, Guard, InPort, Input, Mode, Network, On, OutPort, Param,
    Population, Queue, Rate, Stock, create, total,
)  # fmt: skip
from habm.random import exponential, uniform


class Customer(Entity):
    """Grows angrier the longer the line is, and leaves when patience runs out."""

    patience = Param(uniform(20, 60))
    crowd = Input(0, unit="person")
    anger = Stock(0)

    join, leave = OutPort(), OutPort()
    call = InPort()

    arriving, waiting = Mode(), Mode()
    served, gone = Mode(final=True), Mode(final=True)

    annoyance = Flow(1 + 0.2 * crowd, target=anger, during=waiting)
    fed_up = Guard(anger >= patience)

    queue_up = arriving.to(waiting, After(0), out=join)
    give_up = waiting.to(gone, fed_up, out=leave)
    get_served = waiting.to(served, call, reset={anger: 0})


class Teller(Entity):
    """Serves one customer at a time, in order of arrival."""

    service_time = Draw(exponential(1.8), unit="minute")
    line = Queue()

    request, withdrawal = InPort(), InPort()
    next_please = OutPort()

    idle, busy = Mode(), Mode()

    note = On(request, reset={line: line.plus(request.sender)})
    strike = On(withdrawal, reset={line: line.without(withdrawal.sender)})
    begin = idle.to(
        busy, Guard(line.length > 0), out=next_please(to=line.first), reset={line: line.rest}
    )
    finish = busy.to(idle, After(service_time))


class Bank(Network, until=480, time_unit="minute"):
    """One teller, and customers who arrive at random through a working day."""

    arrival_rate = Param(0.5, unit="1/minute")
    customers = Population(Customer())
    teller = Teller()
    anger_in_line = Aux(total(customers.anger))

    joining = Couple(customers.join, teller.request)
    leaving = Couple(customers.leave, teller.withdrawal)
    calling = Couple(teller.next_please, customers.call)
    view = Couple(teller.line.length, customers.crowd)

    arrive = On(Rate(arrival_rate), do=create(customers))
