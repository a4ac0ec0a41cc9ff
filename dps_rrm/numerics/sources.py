"""Which of the project's source files can end up in a module's compiled code."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def digest(module: str) -> str:
    """A checksum of a module and of the project's modules that it imports, however indirectly."""
    checksums, todo = {}, [module]
    while todo:
        name = todo.pop()
        if name not in checksums:
            checksums[name], imported = _read(name)
            todo += imported
    return hashlib.sha256(b"".join(checksums[name] for name in sorted(checksums))).hexdigest()[:8]


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """A module's checksum and what it imports; nothing for a name that is none of our modules."""
    top, *parts = name.split(".")
    if top == _PACKAGE.name:
        stem = _PACKAGE.joinpath(*parts)
        candidates = {stem / "__init__.py": name, stem.with_suffix(".py"): name.rpartition(".")[0]}
        for path, package in candidates.items():
            if path.is_file():
                source = path.read_bytes()
                return hashlib.sha256(source).digest(), list(_imports(ast.parse(source), package))
    return b"", []


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """The dotted names behind a module's globals, which are all that a kernel can see."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            origin = resolve_name("." * child.level + (child.module or ""), package)
            yield from (origin, *(f"{origin}.{alias.name}" for alias in child.names))
        elif not isinstance(child, ast.FunctionDef | ast.expr):
            yield from _imports(child, package)
