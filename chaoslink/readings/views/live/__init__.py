"""A live source as a table: every row of every series, with all its cells, as it comes.

table        finds the format from the first lines, and again when a line does not fit it
row_format   one format: lines → messages with named cells
row_clock    the time or count in those cells
series       the messages of one series → their places, the gaps, and which are late
    clock_queue  those that wait for its clock
    recent       what its latest messages show of how the device reports
"""
