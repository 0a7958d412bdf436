"""Numba's compiler, less the work that our kernels do not need. Users wait for it once, on their first run.

It leaves out and overrides steps. Where another version of numba has none of that name, compiling merely takes longer.
"""

from __future__ import annotations

import functools
from typing import Any, ClassVar

#: They serve closures, `with`, `raise`, unrolled literals and array expressions, and no kernel has those.
_UNUSED_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "GenericRewrites",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
}
#: It marks where each variable is let go, which only matters where references are counted.
_RELEASING_PASS = "IRLegalization"


class _Remembering:
    """Numba's typing context, which would go through all overloads of `+` for every sum, several times over."""

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = (function, *arguments)
        if keywords or self._signatures.get(key) is None:
            found = self._context.resolve_function_type(function, arguments, keywords)
            if keywords:
                return found
            self._signatures[key] = found
        return self._signatures[key]


@functools.cache
def pipeline(is_inner: bool, vectorised: bool) -> Any:
    """The class for numba's option `pipeline_class`."""
    from numba.core.compiler import CompilerBase, DefaultPassBuilder

    class Pipeline(CompilerBase):
        def define_pipelines(self) -> list[Any]:
            state = self.state
            state.library = _library(is_inner, vectorised)(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            state.typingctx = _Remembering(state.typingctx)
            state.flags.enable_ssa = state.flags.nrt  # In a lean kernel, a variable has one type throughout.
            passes = DefaultPassBuilder.define_nopython_pipeline(state)
            unused = _UNUSED_PASSES if state.flags.nrt else _UNUSED_PASSES | {_RELEASING_PASS}
            passes.passes = [one for one in passes.passes if one[0].__name__ not in unused]
            passes.finalize()
            return [passes]

    return Pipeline


def _library(is_inner: bool, vectorised: bool) -> Any:
    from numba.core.codegen import JITCodeLibrary

    class Library(JITCodeLibrary):
        def add_ir_module(self, module: Any) -> None:
            """Unless it is told to save space, LLVM makes several copies of each loop, which takes half its time."""
            for function in module.functions:
                if function.is_declaration:
                    continue
                if module.name == "wrapper":  # It only unpacks Python's objects.
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
                elif not vectorised:
                    function.attributes.add("optsize")
                elif is_inner:  # Inside its caller it would be treated as that is.
                    function.attributes.add("noinline")
            super().add_ir_module(module)

        def _optimize_functions(self, module: Any) -> None:
            """The passes over the whole module do all this again."""
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            """Without numba's first round of passes, which only helps to drop counts of references."""
            made = getattr(self._codegen, "_module_pass_manager", lambda: None)()
            if isinstance(made, tuple):
                made[0].run(self._final_module, made[1])
            else:
                super()._optimize_final_module()

    class InnerLibrary(Library):
        """Each caller gets a copy, and makes the machine code of that."""

        def _optimize_final_module(self) -> None:
            self._shared_module = self._final_module.clone()
            for module, linkage in (
                (self._shared_module, "linkonce_odr"),
                (self._final_module, "available_externally"),
            ):
                for function in module.functions:
                    if not function.is_declaration:
                        function.linkage = linkage

    return InnerLibrary if is_inner else Library
