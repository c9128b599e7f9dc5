"""Child processes that do not depend on how the tests were started, and never outlive them."""

import signal
import subprocess
from contextlib import contextmanager, suppress

import psutil


def _heed_signals():
    """A job in the background ignores SIGINT, and its children would inherit that."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def running(command, **options):
    """A process which is killed at the end of the block, with all that it has started."""
    with subprocess.Popen(command, text=True, preexec_fn=_heed_signals, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                parent = psutil.Process(process.pid)
                parent.suspend()  # so that it starts no more
                for member in [*parent.children(recursive=True), parent]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
