"""The present names for the dotted names of earlier releases, in a user's scripts and configs."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainbundles.bundle.settings import read_config

# By package or bundle. A module's entry holds for all its names that have none of their own.
MOVED: dict[str, dict[str, str]] = read_config(Path(__file__).with_name("moved.json"))
_DOTTED = re.compile(r"(?<![\w./])(?:brainbundles|scripts)(?:\.\w+)+", re.ASCII)


@dataclass(frozen=True)
class Renaming:
    moved: Mapping[str, str]

    def name(self, dotted: str) -> str:
        module = dotted
        while module and module not in self.moved:
            module = module.rpartition(".")[0]
        return self.moved[module] + dotted.removeprefix(module) if module else dotted

    def text(self, text: str) -> str:
        return _DOTTED.sub(lambda found: self.name(found[0]), text)

    def config(self, item: Any) -> Any:
        if isinstance(item, dict):
            return {key: self.config(value) for key, value in item.items()}
        if isinstance(item, list):
            return [self.config(value) for value in item]
        return self.text(item) if isinstance(item, str) else item

    def file(self, name: str, content: bytes) -> bytes:
        """The script or config at the path `name` within a bundle. All but the names stays as it was written."""
        if name.endswith(".py"):
            content = self._imports(content, name.split("/")[:-1])
        elif not name.endswith((".json", ".yaml", ".yml")):
            return content
        return self.text(content.decode("latin-1")).encode("latin-1")  # which keeps any bytes

    def _imports(self, source: bytes, package: list[str]) -> bytes:
        """The names of one `from` statement may now lie in several modules."""
        try:
            statements = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
        except SyntaxError:  # Python says more of it, if the script is used
            return source
        lines = source.splitlines(keepends=True)
        for node in sorted(statements, key=lambda node: (node.lineno, node.col_offset), reverse=True):
            module = [*(package[: len(package) + 1 - node.level] if node.level else ()), *filter(None, [node.module])]
            names = {alias: ".".join([*module, alias.name]) for alias in node.names}
            if all(self.name(name) == name for name in names.values()):
                continue
            by_module: dict[str, list[str]] = {}
            for alias, old in names.items():
                parent, _, name = self.name(old).rpartition(".")
                bound = alias.asname or alias.name
                by_module.setdefault(parent, []).append(name if name == bound else f"{name} as {bound}")
            assert node.end_lineno
            before, after = lines[node.lineno - 1][: node.col_offset], lines[node.end_lineno - 1][node.end_col_offset :]
            between = b"; " if before.strip() else b"\n" + before
            new = between.join(f"from {parent} import {', '.join(each)}".encode() for parent, each in by_module.items())
            lines[node.lineno - 1 : node.end_lineno] = [before + new + after]
        return b"".join(lines)
