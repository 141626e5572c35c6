"""Expression graphs as vectorised machine code, made at run time by LLVM. Users need no compiler."""
