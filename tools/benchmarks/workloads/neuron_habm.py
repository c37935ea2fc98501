"""An Izhikevich cell that spikes and resets."""

from timing import report, size

from habm import Entity, Guard, Mode, On, Stock, Var, now


class Neuron(Entity):
    v, u = Stock(-65), Stock(-13)
    last_spike = Var(0)
    charging = Mode(rates={v: 0.04 * v**2 + 5 * v + 140 - u + 10, u: 0.02 * (0.2 * v - u)})
    spike = On(Guard(v >= 30), reset={v: -65, u: u + 8, last_spike: now})


if __name__ == "__main__":
    report(
        Neuron,
        size(100_000),
        lambda run: {"spikes": run.fired["spike"], "last_spike": run.final["last_spike"]},
    )
