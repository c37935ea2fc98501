"""The links between a model's modules, derived from its specification."""

from habm.linking.rows import links
from habm.linking.table import Link, LinkTable

__all__ = ["Link", "LinkTable", "links"]
