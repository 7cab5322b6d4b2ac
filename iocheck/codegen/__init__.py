"""From a system to native code, by LLVM. `compiled.py` makes a `Model` of it."""
