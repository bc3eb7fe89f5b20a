"""Compiling a kernel's steps only as far as their callers need.

Numba would optimise each step, and make machine code of it, together with all that it calls. A step
five calls deep would go through that six times. This reaches into Numba, and does nothing if
Numba has changed.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler


class LinkOnlyCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        if all(hasattr(library, name) for name in ("_shared_module", "_final_module", "_codegen")):
            library.__class__, self.state.library = _LinkOnlyLibrary, library
        return super().compile_extra(function)


class NeverInlinedCompiler(LinkOnlyCompiler):
    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        if shared := getattr(result.library, "_shared_module", None):
            shared.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
        return result


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Callers link a copy, and the original loses its functions."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "internal"),
        ):
            for function in (each for each in module.functions if not each.is_declaration):
                function.linkage = linkage
        passes, options = llvm.create_new_module_pass_manager(), llvm.PipelineTuningOptions()
        passes.add_global_dead_code_eliminate_pass()
        machine = llvm.Target.from_default_triple().create_target_machine()
        passes.run(self._final_module, llvm.create_pass_builder(machine, options))
