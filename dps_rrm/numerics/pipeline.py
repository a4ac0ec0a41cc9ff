"""A Numba compiler for inner steps, which leaves optimising them to the kernel they end up in.

Numba optimises every function together with all that it calls, and makes machine code of it. For
steps that are nested six deep, that repeats most of the work. This compiler also leaves out the
passes for features that no step uses, and types each kind of indexing or arithmetic only once.
"""

from typing import Any, ClassVar

import numba
from llvmlite import ir
from numba.core.cgutils import int32_t
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_LAST_TESTED = (0, 68)
_LARGE = 1500
"""Instructions from which a step is not merged into its callers, unless it asks for that."""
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
        if numba.version_info.short < (0, 62):  # There all functions share one optimiser.
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _RememberingTypes:
    """Numba's typing context, which would try dozens of overloads anew for every ``a[i]``."""

    known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, named: Any) -> Any:
        operation = getattr(function, "typing_key", function)
        if named or getattr(operation, "__module__", None) != "_operator":
            return self._context.resolve_function_type(function, args, named)
        if (key := (operation, *args)) not in self.known:
            self.known[key] = self._context.resolve_function_type(function, args, named)
        return self.known[key]


class _StepCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [p for p in pipeline.passes if p[0].name() not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.typingctx = _RememberingTypes(self.state.typingctx)
        self.state.flags.no_compile = True
        self.state.library = _LinkedOnly(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # Callers look a step up by its entry point, which may be any builtin of its own.
        result = result._replace(entry_point=object().__sizeof__)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


# This leans on Numba's internals, so a later release gets the slower stock compiler.
STEP_COMPILER = _StepCompiler if numba.version_info.short <= _LAST_TESTED else Compiler
