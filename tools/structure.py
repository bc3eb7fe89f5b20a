"""Refuse files that import each other in a circle, and a class name with two meanings."""

import ast
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

PACKAGE = Path(__file__).parent.parent / "src" / "shamble"


def circles():
    """Imports inside functions count, and so do those made only for types."""
    graph = grimp.build_graph("shamble", cache_dir=None)
    needs = {each: graph.find_modules_directly_imported_by(each) for each in graph.modules}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        yield f"These import each other in a circle: {' <- '.join(error.args[1])}"


def repeated_names():
    homes = defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            targets = node.targets if isinstance(node, ast.Assign) else []
            names = (
                [node.name]
                if isinstance(node, ast.ClassDef)
                else [each.id for each in targets if isinstance(each, ast.Name)]
            )
            for name in (name for name in names if name[0].isupper() and not name.isupper()):
                homes[name].append(str(path.relative_to(PACKAGE)))
    for name, paths in homes.items():
        if paths[1:]:
            yield f"{name} is defined in {' and '.join(paths)}"


if __name__ == "__main__":
    sys.exit("\n".join([*circles(), *repeated_names()]) or 0)
