"""The compiler for users' classes: from Python's bytecode to machine code with the same results.

docs/methods/architecture.md describes how it works. From the bottom up:

kinds       what is known of a value while compiling
emitter     one LLVM function, with its branches, its arena and its undo log
places      the attributes and globals that the code mentions
image       their values, as a table of words
registry    the model or primitive for each function that compiled code may call
attributes, numbers, lists, arrays, foreign, engine
            primitives: operations that write their own LLVM code
models/     built-ins and NumPy, written in Python on top of those
listing, flow, frames
            one call, followed through its bytecode
translator  resolves each call, and inlines it
program     machine code, and its cache
runner      makes each call in machine code, and falls back to Python ("hands over") if it must
shadow      makes calls in both, and compares
"""
