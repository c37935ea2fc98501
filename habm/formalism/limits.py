"""How large a specification may be. Past these, a model is refused when it is defined."""

EXPRESSION_DEPTH = 200  # operations nested in one expression; a long sum or product is one level
EXPRESSION_SIZE = 1_000_000  # operations in one expression, written out in full
NETWORK_DEPTH = 50  # networks within networks
COMPONENTS = 100_000  # components at all depths; a population counts once
MEMBERS = 30_000_000  # members of one population; a run has its own `max_entities`
