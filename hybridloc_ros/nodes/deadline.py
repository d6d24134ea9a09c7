"""Ends the process if DDS hangs while it is being torn down.

Fast DDS 2.14 can spin for ever in `set_listener` when it hears of another node's leaving just as ours leaves, and
it can stall on a shared-memory lock that a killed process held.
"""

import ctypes
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGEV_THREAD = 2


class _Event(ctypes.Structure):
    """Linux's `struct sigevent`."""

    _fields_ = (
        ("argument", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("unused", ctypes.c_char * 64),
    )


@contextmanager
def deadline(seconds: int, status: int) -> Iterator[None]:
    """Exit with a status if the block takes too long. rclpy holds the GIL meanwhile, so the timer is libc's."""
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is None or not hasattr(libc, "timer_create"):
        yield
        return
    sys.stdout.flush()
    timer = ctypes.c_void_p()
    event = _Event(status, 0, _SIGEV_THREAD, ctypes.cast(libc["_exit"], ctypes.c_void_p))
    armed = libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0
    if armed:
        libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None)
    try:
        yield
    finally:
        if armed:
            libc.timer_delete(timer)
