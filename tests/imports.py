#!/usr/bin/env python3
"""Fails if modules that have the same parent import each other, directly or through others.

A folder counts as one module. A module may use what its parents define, and tests may use anything.

Usage: tests/imports.py CRATE_DIRECTORY...
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

# The names from a crate's root down to a module or an item.
ModulePath = tuple[str, ...]

COMMENT_OR_STRING = re.compile(r'//.*|\'\\?"\'|"(?:\\[\s\S]|[^"\\])*"')
TEST_MODULE = re.compile(r"^#\[cfg\(test\)\]\nmod \w+ \{$[\s\S]*?^\}$", re.MULTILINE)
USE = re.compile(r"\buse\s+([^;]+);")
QUALIFIED = re.compile(r"\b(?:crate|super)(?:::\w+)+")
INNERMOST_GROUP = re.compile(r"([\w:]*)\{([^{}]*)\}")


def flatten(tree: str) -> Iterator[tuple[str, str]]:
    """Each path in a `use` declaration, with the name that it binds."""

    def distribute(group: re.Match[str]) -> str:
        return ",".join(group[1] + item.strip() for item in group[2].split(",") if item.strip())

    while "{" in tree:
        tree = INNERMOST_GROUP.sub(distribute, tree)
    for item in tree.split(","):
        path, _, alias = item.strip().partition(" as ")
        path = path.removesuffix("::self")
        yield path, alias or path.split("::")[-1]


class Crate:
    def __init__(self, directory: Path) -> None:
        self.sources: dict[ModulePath, str] = {}
        for file in sorted((directory / "src").rglob("*.rs")):
            module = file.relative_to(directory / "src").with_suffix("").parts
            if module[-1] != "tests":
                code = TEST_MODULE.sub("", COMMENT_OR_STRING.sub("", file.read_text(encoding="utf-8")))
                self.sources[module[:-1] if module[-1] in ("lib", "mod") else module] = code
        self.bindings = {
            module: {name: path for tree in USE.findall(code) for path, name in flatten(tree)}
            for module, code in self.sources.items()
        }

    def home(self, module: ModulePath, path: str) -> ModulePath:
        """The module that defines what `path` names in `module`, or `module` if another crate does."""
        for name in path.split("::"):
            if name == "crate":
                module = ()
            elif name == "super":
                module = module[:-1]
            elif (*module, name) in self.sources:
                module = (*module, name)
            elif name != "self":
                imported = self.bindings[module].get(name)
                return self.home(module, imported) if imported and not imported.startswith(name) else module
        return module

    def circles(self) -> Iterator[list[ModulePath]]:
        """One circle for each parent whose children have any."""
        graphs: dict[ModulePath, dict[ModulePath, set[ModulePath]]] = defaultdict(lambda: defaultdict(set))
        for module, code in self.sources.items():
            paths = [path for tree in USE.findall(code) for path, _ in flatten(tree)] + QUALIFIED.findall(code)
            for home in {self.home(module, path) for path in paths}:
                depth = next((at for at, (own, other) in enumerate(zip(module, home)) if own != other), None)
                if depth is not None:
                    graphs[module[:depth]][module[: depth + 1]].add(home[: depth + 1])
        for graph in graphs.values():
            try:
                TopologicalSorter(graph).prepare()
            except CycleError as error:
                yield error.args[1][::-1]


def main() -> None:
    if len(sys.argv) < 2 or not all((Path(directory) / "src").is_dir() for directory in sys.argv[1:]):
        sys.exit(__doc__)
    circles = [
        f"{directory}: " + " imports ".join("::".join(module) for module in circle)
        for directory in sys.argv[1:]
        for circle in Crate(Path(directory)).circles()
    ]
    sys.exit("\n".join(circles) or None)


if __name__ == "__main__":
    main()
