"""Compiling a kernel's steps only as far as their callers need.

Numba would optimise each step, and make machine code of it, together with all that it calls. A step
five calls deep would go through that six times. If Numba's private parts do not work as expected,
the step is compiled again in the usual way.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler import Compiler

from shamble.compile.numba_internals import Mixin, override


class LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    is_inlinable = True

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.usual_compiler = partial(Compiler, *arguments, **keywords)

    def compile_extra(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):  # an error in the step itself is raised again below
            library = self.state.targetctx.codegen().create_library(function.__qualname__)
            override(library, _LinkOnlyLibrary)
            self.state.library = library
            result = super().compile_extra(function, *arguments, **keywords)
            # This raises an error if callers would not find the step.
            step = result.library._get_module_for_linking().get_function(result.fndesc.mangled_name)
            if not self.is_inlinable:
                step.add_function_attribute("noinline")
            return result
        return self.usual_compiler().compile_extra(function, *arguments, **keywords)


class NeverInlinedCompiler(LinkOnlyCompiler):
    is_inlinable = False


class _LinkOnlyLibrary(Mixin):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Callers link a copy, and the original loses its functions."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "internal"),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
        passes, options = llvm.create_new_module_pass_manager(), llvm.PipelineTuningOptions()
        passes.add_global_dead_code_eliminate_pass()
        machine = llvm.Target.from_default_triple().create_target_machine()
        passes.run(self._final_module, llvm.create_pass_builder(machine, options))
