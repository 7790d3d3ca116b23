"""From what a user wrote to `Equations`.

source.py, schema.py     a mapping as text, and the keys of that text
names.py, assembly.py    what each name stands for, and the equations as a whole
drives.py, angles.py     what repeats: time, and states that wrap
hints.py                 what was probably meant, where a file is refused
"""
