"""Ctrl-C that takes effect at once."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130

# Held while a file is being replaced, so that no temporary file is left behind.
writing = threading.Lock()


@contextmanager
def prompt_exit() -> Iterator[None]:
    """End the process on Ctrl-C, whatever it is doing.

    KeyboardInterrupt would wait for a learner's native code to return, and then for the worker
    threads. So the signal is passed to a thread that does nothing but listen for it.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    threading.Thread(target=_listen, args=(receiver,), daemon=True).start()
    previous = signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(previous)
        sender.close()


def _listen(receiver: socket.socket) -> None:
    with receiver:
        while signals := receiver.recv(64):
            if signal.SIGINT in signals:
                _exit()


def _exit() -> None:
    try:
        writing.acquire(timeout=2)
        if multiprocessing := sys.modules.get("multiprocessing"):
            for worker in multiprocessing.active_children():
                worker.terminate()
        os.write(2, b"\nInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")
    finally:
        os._exit(INTERRUPTED)
