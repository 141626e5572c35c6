"""From LLVM's intermediate representation to code that this processor can run."""

import threading
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Literal

from femphase.runtime.errors import SolverError
from femphase.runtime.forking import awaited_by_fork
from femphase.runtime.jit import code_cache

# "quick" takes a quarter of the time of "plain", for code that is half as fast. "loops" also vectorises.
Effort = Literal["quick", "plain", "loops"]

_compiler_lock = awaited_by_fork(threading.RLock())


@dataclass(frozen=True, eq=False)
class MachineCode:
    """The address of a module's function `main`. It is valid for as long as this object lives."""

    address: int
    owner: Any


def machine_code(source: str, effort: Effort = "plain") -> MachineCode:
    # Threads that want the same code wait for the first, and then find it in memory.
    with _compiler_lock:
        return _loaded(source, effort)


def link(name: str, address: int) -> None:
    """Lets code call a function of this process by name, since its address differs from run to run."""
    with _compiler_lock:
        _llvm().add_symbol(name, address)


@lru_cache(maxsize=128)
def _loaded(source: str, effort: Effort) -> MachineCode:
    llvm = _llvm()
    recipe = "\n".join([str(llvm.llvm_version_info), *_processor(), effort, source])
    code = code_cache.kept(recipe, lambda: _compiled(source, effort))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(effort))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return MachineCode(engine.get_function_address("main"), engine)


def _compiled(source: str, effort: Effort) -> bytes:
    llvm, machine = _llvm(), _target_machine(effort)
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if effort == "loops":
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # These loops are short, so unrolling them would only lengthen the wait for the compiler.
        tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _target_machine(effort: Effort) -> Any:
    triple, name, features = _processor()
    target = _llvm().Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=0 if effort == "quick" else 2, jit=True)


@cache
def _processor() -> tuple[str, str, str]:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every processor.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def _llvm() -> Any:
    import llvmlite
    from llvmlite import binding

    if tuple(map(int, llvmlite.__version__.split(".")[:2])) < (0, 45):
        binding.initialize()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        binding.check_jit_execution()
    except OSError as error:
        raise SolverError(
            "femphase compiles each model to machine code, and this system does not let it run such code "
            f"({error.strerror or error}). Allow executable memory for Python: under SELinux, turn "
            "deny_execmem off; under systemd, turn MemoryDenyWriteExecute off."
        ) from None
    return binding
