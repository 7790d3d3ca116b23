"""All that exists only for programs written against an earlier release.

`tables.py` lists the old names, and an import hook adds them to each module as it loads. So the
rest of the code imports nothing from here, and a new line in a table recompiles no kernel.
"""
