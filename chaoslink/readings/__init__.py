"""All reading of measurements, the same for a file and a live source. It has four steps:

    sources   a file, standard input, a serial port, MQTT   → lines or messages
    formats   columns, labels, JSON, MAT, WAV               → rows of named cells
    series    one for each device or sensor in the rows     → the rows of one series
    clocks    from a time, a counter or arrival             → each row's place, and the gaps

`reader.py` puts the last two together. `views` has what callers use: a file's whole table, and one
channel of a file or of a live sensor as evenly spaced samples.
"""
