"""Numba compilers that leave optimising the inner steps to the kernel in which they end up.

Numba optimises every function together with all that it calls, and makes machine code of it. For
steps that are nested six deep, that repeats most of the work. The steps' compiler also leaves out
the passes for features that no step uses, and types each kind of indexing or arithmetic only once.

This relies on Numba's internals, so ``pyproject.toml`` sets an upper bound on its version.
"""

from graphlib import TopologicalSorter
from typing import Any, ClassVar

from llvmlite import ir
from llvmlite.binding import parse_assembly
from numba.core.cgutils import int32_t
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from dps_rrm.numerics.indexing import ShortIndexing

_LARGE = 1200
"""Instructions from which a step is not merged into its callers, unless it asks for that."""
_WRAPPER = "_ZN7cpython"
"""How the name of the function begins through which Python calls a kernel."""
_UNUSED_PASSES = {"with_lifting", "inline_closure_likes", "inline_overloads", "nopython_rewrites"}


class _LoopHints(ir.MDValue):
    """LLVM wants a loop's hints in a node that names itself first."""

    __hash__ = object.__hash__

    def __init__(self, module: ir.Module) -> None:
        hints = [["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", int32_t(1)]]
        nodes = [module.add_metadata(hint) for hint in hints]
        super().__init__(module, [self, *nodes], name=str(len(module.metadata)))


class _LinkedOnly(JITCodeLibrary):
    def add_ir_module(self, module: ir.Module) -> None:
        """Say that loops are short, and keep large steps apart. Both save LLVM most of its time."""
        for function in module.functions:
            size = sum(len(block.instructions) for block in function.blocks)
            if size > _LARGE and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
            hints, seen = _LoopHints(module), set()
            for block in function.blocks:
                seen.add(block.name)
                jump = block.terminator
                if any(isinstance(to, ir.Block) and to.name in seen for to in jump.operands):
                    jump.set_metadata("llvm.loop", hints)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Like Numba's, but it sets up no optimiser for a function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """The step with all that it calls. Callers go first, since LLVM drops what nobody needs."""
        own, *called = (JITCodeLibrary._get_module_for_linking(x) for x in _callers_first(self))
        module = own.clone()
        for other in called:
            module.link_in(other, preserve=True)
        return module


def _callers_first(library: JITCodeLibrary) -> list[JITCodeLibrary]:
    calls: dict[JITCodeLibrary, list[JITCodeLibrary]] = {}
    waiting = [library]
    while waiting:
        if (caller := waiting.pop()) not in calls:
            calls[caller] = caller._linking_libraries if isinstance(caller, _LinkedOnly) else []
            waiting += calls[caller]
    return list(TopologicalSorter(calls).static_order())[::-1]


class _RememberingTypes:
    """Numba's typing context, which would try dozens of overloads anew for every ``a[i]``."""

    known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, named: Any) -> Any:
        operation = getattr(function, "typing_key", function)
        if named or getattr(operation, "__module__", None) not in ("_operator", "builtins"):
            return self._context.resolve_function_type(function, args, named)
        if (key := (operation, *args)) not in self.known:
            self.known[key] = self._context.resolve_function_type(function, args, named)
        return self.known[key]


class StepCompiler(Compiler):
    """For a function that only compiled code calls."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (ShortIndexing if kind is NativeLowering else kind, description)
            for kind, description in pipeline.passes
            if kind.name() not in _UNUSED_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.typingctx = _RememberingTypes(self.state.typingctx)
        self.state.flags.no_compile = True
        context.refresh()  # Numba would look for new extensions again at each use of an array.
        self.state.targetctx = context.subtarget(refresh=lambda: None)
        self.state.library = _LinkedOnly(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # Callers look a step up by its entry point, which may be any builtin of its own.
        result = result._replace(entry_point=object().__sizeof__)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _Kernel(JITCodeLibrary):
    def add_ir_module(self, module: ir.Module) -> None:
        """The code that unpacks Python's arguments is long, and optimising it gains nothing."""
        for function in module.functions if module.name == "wrapper" else ():
            if function.blocks and function.name.startswith(_WRAPPER):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def serialize_using_object_code(self) -> Any:
        """Cache the machine code, and of the LLVM code only the wrapper's name.

        Numba would hold megabytes of it in memory, in case compiled code calls the kernel. A kernel
        can therefore be called only from Python.
        """
        name, kind, (machine_code, _) = super().serialize_using_object_code()
        wrappers = (f.name for f in self.get_defined_functions() if f.name.startswith(_WRAPPER))
        names = "".join(f'define void @"{wrapper}"() {{ unreachable }}' for wrapper in wrappers)
        return name, kind, (machine_code, parse_assembly(names).as_bitcode())


class EntryCompiler(Compiler):
    """For a kernel that only Python calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Kernel(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
