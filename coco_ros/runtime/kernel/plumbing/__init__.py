"""What the kernel needs of Numba, LLVM and CPython."""
