"""Numba's options for a function that only kernels call.

Numba makes machine code for every function, even one that is only ever inlined. Kernels nest
several deep, so that would do the same work several times over.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """Numba would also set up these passes for each mere declaration."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)

    def _finalize_final_module(self) -> None:
        """Keep the functions for those that link to them, and emit only the variables."""
        self._finalized = True
        self._get_module_for_linking()
        self._final_module: Any = self._final_module.clone()
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


INLINED: Any = {
    "forceinline": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,  # A wrapper would compile the body again.
    "pipeline_class": _Compiler,
}
