"""The language: declarations, the specifications made from them, and their checks."""
