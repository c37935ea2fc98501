"""Ready-made parts of models, written in habm's own language."""

from habm.formalism.items import item
from habm.formalism.topology import Newcomers, Topology
from habm.library.control.activities import Activity
from habm.library.control.interface import Interface
from habm.library.control.requests import Requests
from habm.library.control.rules import Dispatch, Rule
from habm.library.control.units import IndividualUnit, Listen, SystemUnit
from habm.library.control.updates import Update
from habm.library.dynamics.arrays import AgeingChain, AuxArray, FlowArray, ParamArray, StockArray
from habm.library.dynamics.delays import Conveyor, MaterialDelay, PipelineDelay
from habm.library.dynamics.dimensions import Dimension, sum_over
from habm.library.dynamics.inputs import pulse, ramp, step
from habm.library.dynamics.lookups import Lookup, interpolate
from habm.library.dynamics.smoothing import Smooth, Trend
from habm.library.interfaces import Absorb, Bound, Generate, Rewiring
from habm.library.process.batches import Batch, Load, Unbatch
from habm.library.process.ends import Enter, Exit, Sink, Withdraw
from habm.library.process.measures import WarmUp
from habm.library.process.pools import Pool
from habm.library.process.resources import Release, Seize
from habm.library.process.routing import Branch, Hold
from habm.library.process.service import Service
from habm.library.process.sources import Source
from habm.library.process.waiting import Delay, Line
from habm.library.space.area import Space
from habm.library.space.body import Body
from habm.library.space.cells import Cell, Occupants
from habm.library.topologies import (
    degree,
    full,
    grid,
    mean_degree,
    random_graph,
    ring,
    scale_free,
    small_world,
    within,
)

__all__ = [
    "Absorb", "Activity", "AgeingChain", "AuxArray", "Batch", "Body", "Bound", "Branch", "Cell",
    "Conveyor", "Delay", "Dimension", "Dispatch", "Enter", "Exit", "FlowArray", "Generate", "Hold",
    "IndividualUnit", "Interface", "Line", "Listen", "Load", "Lookup", "MaterialDelay", "Newcomers",
    "Occupants", "ParamArray", "PipelineDelay", "Pool", "Release", "Requests", "Rewiring", "Rule",
    "Seize", "Service", "Sink", "Smooth", "Source", "Space", "StockArray", "SystemUnit", "Topology",
    "Trend", "Unbatch", "Update", "WarmUp", "Withdraw", "degree", "full", "grid", "interpolate",
    "item", "mean_degree", "pulse", "ramp", "random_graph", "ring", "scale_free", "small_world",
    "step", "sum_over", "within",
]  # fmt: skip
