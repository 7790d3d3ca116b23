"""A search for a class's name finds one class."""

import ast
from collections import Counter

from tests.released.surface import PACKAGES
from tests.system.processes import ROOT


def test_no_two_classes_share_a_name():
    names = Counter(
        statement.name
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for statement in ast.parse(path.read_bytes()).body
        if isinstance(statement, ast.ClassDef)
    )
    assert names and not {name for name, count in names.items() if count > 1}
