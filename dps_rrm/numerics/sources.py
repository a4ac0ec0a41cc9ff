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
    if (path := _file(name)) is None:
        return b"", []
    source = path.read_bytes()
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    return hashlib.sha256(source).digest(), list(_imports(ast.parse(source), package))


def _file(name: str) -> Path | None:
    top, *parts = name.split(".")
    stem = _PACKAGE.joinpath(*parts)
    paths = [stem / "__init__.py", stem.with_suffix(".py")] if top == _PACKAGE.name else []
    return next(filter(Path.is_file, paths), None)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """The dotted names behind a module's globals, which are all that a kernel can see."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            origin = resolve_name("." * child.level + (child.module or ""), package)
            modules = (f"{origin}.{alias.name}" for alias in child.names)
            yield from (module if _file(module) else origin for module in modules)
        elif not isinstance(child, ast.FunctionDef | ast.expr):
            yield from _imports(child, package)
