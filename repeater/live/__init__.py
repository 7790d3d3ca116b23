"""`fill` with a live source: standard input, a serial port, or MQTT topics.

    inputs          the source                       → an inbox of lines
    fleet, member   those lines, topic by topic      → series, which come and fall silent
    series, history the placed rows of one series    → rows with their gaps filled
    added_rows      the rows around a gap            → the clock's cells within it
    outputs         those rows                       → CSV, JSON Lines or MQTT
    trainer, worker a series' history                → its model, fitted in another process
    state           all of that                      → a folder, to go on from after a restart

`node.py` puts them together. The rows come from `chaoslink.readings.views.live`, and the fills from
`receiver.filling.window`.
"""
