"""The same M/M/4, with every reset, send and creation in a Python action."""

import queue_habm as declarative
from queue_habm import result
from timing import report, size

from habm import After, Guard, On, Population, Rate
from habm.random import exponential

C, D = declarative.Customer, declarative.Desk


class Customer(C):
    @C.arriving.to(C.waiting, After(0))
    def queue_up(self, event):
        event.send("join")

    @C.waiting.to(C.served, C.call)
    def step_up(self, event):
        self.wait = event.time - self.arrived

    @C.served.to(C.gone, After(exponential(1)))
    def depart(self, event):
        event.send("leave", wait=self.wait)


class Desk(D):
    @On(D.join)
    def note(self, event):
        self.line = self.line.plus(event.sender)

    @On(Guard((D.free > 0) & (D.line.length > 0)))
    def begin(self, event):
        line = self.line
        event.send("call", to=line.first)
        self.line = line.rest
        self.free -= 1

    @On(D.leave)
    def finish(self, event):
        self.free += 1
        self.total_wait += event.wait


class Office(declarative.Office):
    customers, desk = Population(Customer()), Desk()

    @On(Rate(3.6))
    def arrive(self, event):
        event.create("customers")


if __name__ == "__main__":
    report(Office, size(100_000), result)
