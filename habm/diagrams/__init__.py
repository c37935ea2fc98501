"""A model as mathematics, and as a picture."""

from habm.diagrams.description import Description, describe
from habm.diagrams.diagram import Diagram, draw

__all__ = ["Description", "Diagram", "describe", "draw"]
