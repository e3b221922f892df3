"""Lookup tables to SQL.

`matches` lists the values to look for in a column, `lookups` writes the expressions
that find them, and `query` nests those and adds up a regression. `dialects` has what
differs between databases.
"""
