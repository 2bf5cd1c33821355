"""One pointer for each thread, to memory that the system frees when the thread ends.

Compiled code reaches it by the names below, and so holds no address that would spoil its cache.
"""

import ctypes
import functools
import sys

from llvmlite import binding

KEY, GET, SET, ALLOCATE = (f"fastmc_slot_{name}" for name in ("key", "get", "set", "allocate"))
_held = ctypes.c_int64()


@functools.cache
def define_symbols() -> None:
    if sys.platform == "win32":
        system, c = ctypes.windll.kernel32, ctypes.cdll.ucrtbase
        key, access = system.FlsAlloc(c.free), (system.FlsGetValue, system.FlsSetValue)
    else:
        c, made = ctypes.CDLL(None), ctypes.c_ulong()
        if c.pthread_key_create(ctypes.byref(made), c.free):
            raise RuntimeError("the system has no thread-local storage left")
        key, access = made.value, (c.pthread_getspecific, c.pthread_setspecific)
    _held.value = key
    binding.add_symbol(KEY, ctypes.addressof(_held))
    for name, function in zip((GET, SET, ALLOCATE), (*access, c.malloc), strict=True):
        binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
