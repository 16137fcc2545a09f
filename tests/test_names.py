"""One name, one thing."""

import ast
from collections import defaultdict

from beliefs import ROOT


def test_no_two_classes_or_type_aliases_share_a_name():
    homes = defaultdict(list)
    for package in ("protocol", "sensor", "observer", "lab"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.parse(path.read_text()).body:
                for target in getattr(node, "targets", [node]):
                    name = getattr(target, "name", None) or getattr(target, "id", "")
                    if name[:1].isupper() and not name.isupper():
                        homes[name].append(path.name)
    assert len(homes) > 100
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
