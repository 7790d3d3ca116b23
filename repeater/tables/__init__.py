"""`fill`: from a user's table to the same table with its gaps filled.

    inputs, frames   a file, an array or a pandas object   → a whole table
    gaps             each series, on its even grid         → its fills, and the rows to add
    clock_cells      the clock's columns                   → their cells in the added rows
    columns, rows    all that                              → columns of text, and CSV or JSON Lines

`filling.py` puts them together. The fills themselves come from `receiver.filling`.
"""
