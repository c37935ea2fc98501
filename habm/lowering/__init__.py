"""Lowering: from a specification to the tapes, tables and islands that the kernel runs."""
