"""What a bundle can reach of the shared code, found by reading the source."""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from brainbundles.bundle.finding import FAMILIES
from brainbundles.errors import InputError

PACKAGE = "brainbundles"
_DOTTED = re.compile(rf"(?<!from )\b{PACKAGE}(?:\.\w+)+")


def imports(tree: ast.AST, package: str) -> Iterator[tuple[str, str]]:
    """Each name that an import anywhere in `tree` binds, and the dotted name of what it imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name.partition(".")[0], alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = [package.rsplit(".", node.level - 1)[0]] if node.level else []
            source = ".".join([*parents, *filter(None, [node.module])])
            yield from ((alias.asname or alias.name, f"{source}.{alias.name}") for alias in node.names)


@dataclass
class Reach:
    """The dotted `names` that are reached, other packages' too, and the string constants in their code as `texts`.

    A function or class is reached as a whole, with all that it names, whether or not a run takes that branch.
    """

    common: Path
    names: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    _modules: dict[Path, dict[str, list[str | ast.stmt]]] = field(default_factory=dict)

    def add_sources(self, paths: Iterable[Path]) -> "Reach":
        """Follows all that a bundle's configs and scripts name or import."""
        for path in paths:
            source = path.read_bytes()
            names = _DOTTED.findall(source.decode(errors="replace"))
            if path.suffix == ".py":
                try:
                    names += [name for _, name in imports(ast.parse(source), "scripts")]
                except SyntaxError as error:
                    raise InputError(path, f"line {error.lineno} is not valid Python: {error.msg}") from error
            for name in names:
                self._follow(name)
        return self

    def _follow(self, name: str) -> None:
        if name in self.names:
            return
        self.names.add(name)
        first, *parts = name.split(".")
        if first != PACKAGE:
            return
        top = FAMILIES if parts and (FAMILIES / parts[0]).is_dir() else self.common
        place = top
        while parts and (place / parts[0]).is_dir():
            place /= parts.pop(0)
        if parts and (file := place / f"{parts[0]}.py").is_file():
            parts = parts[1:]
        else:
            file = place / "__init__.py"
        if file.is_file():
            self._read(top, file, parts[0] if parts else "*")

    def _read(self, top: Path, file: Path, wanted: str) -> None:
        package = ".".join([PACKAGE, *file.parent.relative_to(top).parts])
        module = package if file.stem == "__init__" else f"{package}.{file.stem}"
        if file not in self._modules:
            self._modules[file] = _definitions(ast.parse(file.read_bytes(), file), package)
        known = self._modules[file]
        for definition in chain(*known.values()) if wanted == "*" else known.get(wanted, ()):
            if isinstance(definition, str):
                self._follow(definition)
                continue
            for node in ast.walk(definition):
                if isinstance(node, ast.Name):
                    self._follow(f"{module}.{node.id}")
                elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                    self.texts.add(node.value)


def _definitions(tree: ast.Module, package: str) -> dict[str, list[str | ast.stmt]]:
    """What each global name of a module stands for: the dotted names imported as it, and statements that set it."""
    found: dict[str, list[str | ast.stmt]] = {}
    for alias, name in imports(tree, package):
        found.setdefault(alias, []).append(name)
    for statement in tree.body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            found.setdefault(statement.name, []).append(statement)
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                found.setdefault(node.id, []).append(statement)
    return found
