"""`learn`: a model of a recording that needs no equations, with a report on how good it is."""
