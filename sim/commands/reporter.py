"""A second process that loads the drawing libraries while the first clears the market."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

_UNUSED = ("scipy.stats", "scipy.cluster")
_PROGRAM = "import sys; sys.path[:0] = sys.argv[1:]; import sim.commands.reporter as r; r.serve()"


@contextmanager
def reporter(early: bool) -> Iterator[Callable[[Path], Path]]:
    """Yields a function that writes a folder's report. Whatever the second process fails at is
    done again in this one, which then says what is wrong."""
    helper = None
    if early and (os.cpu_count() or 1) > 1:
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[2])],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def write(folder: Path) -> Path:
        if helper and (written := helper.communicate(os.fsencode(folder))[0]):
            return Path(os.fsdecode(written))
        from sim.report import write_report

        return write_report(folder)

    try:
        yield write
    finally:
        if helper:
            with helper, suppress(ProcessLookupError):
                if helper.poll() is None and os.name == "posix":
                    os.killpg(helper.pid, signal.SIGKILL)  # with the children that draw for it
                helper.kill()


def serve() -> None:
    from sim.libraries import collect_garbage_rarely

    collect_garbage_rarely()
    # Seaborn works without these, which serve figures that no report has.
    sys.modules.update(dict.fromkeys(_UNUSED))  # type: ignore[arg-type]
    import_module("seaborn")
    for name in _UNUSED:
        del sys.modules[name]
    from sim.report import warm_up, write_report
    from sim.report.halves import may_fork

    may_fork.set(sys.platform == "linux")
    warm_up()
    if folder := os.fsdecode(sys.stdin.buffer.read()):
        sys.stdout.buffer.write(os.fsencode(write_report(folder)))
        sys.stdout.flush()
    os._exit(0)  # nothing is left to tidy, and the first process is waiting
