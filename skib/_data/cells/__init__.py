"""Read the values in a table, whatever their dtypes and spellings are.

A cell is one entry of a table. A level is a distinct value of a categorical column. A
word is a text that spells no number, date or boolean, and is not missing.

Each module builds on those before it:

- `text`, `amounts` and `dates` parse a text, and `values` reads one cell of any type.
- `notation` finds how a column writes its dates and amounts, `doubts` warns of those
  that stay unread, and `spellings` reads a column's distinct values.
- `columns` takes columns out of a table, and `read` reads whole tables.
- `keys` hashes their rows, and `levels` indexes one column.
"""
