"""The process supervisor: it starts, watches, times out and ends child processes, and leaves none behind.

`Process` supervises any program. `PythonProcess` runs one of our functions in a new interpreter, which talks
back through `Parent` and exits if its parent dies. This module imports nothing slow, so that a child can be
started before the numerical libraries are loaded.
"""

import ctypes
import faulthandler
import gc
import math
import os
import pickle
import pkgutil
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

ENDPOINT_VARIABLE = "ASCENTLOOP_ENDPOINT"
"""The environment variable in which a program that `exec:` starts also finds its simulator."""
_USERS_PATH = "ASCENTLOOP_USERS_PYTHONPATH"
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_EXIT_LIMIT_S = 5.0
_STDERR_TAIL_BYTES = 16384
_LENGTH_BYTES = 8
_PR_SET_PDEATHSIG = 1
_GUARD = ("/bin/sh", "-c", 'read _; kill -s KILL -- "-$0"; rm -rf -- "$@"')


class ProcessDied(Exception):
    """A child ended while its answer was due. The message gives the cause."""


class ProcessHung(Exception):
    """A child gave no answer in time, and was ended. The message says where it was stuck."""


class Process:
    """A child process, started with no shell. Its standard input is a pipe that closes when this one dies.

    An ordinary child shares this process's terminal: it prints to standard error, and gets Ctrl-C and Ctrl-Z.
    An `isolated` child has a process group of its own, which is killed as a whole, and only the tail of its
    standard error is kept, in memory, to explain a failure. With `echo`, its output is shown as well.
    """

    def __init__(
        self,
        command: Sequence[str],
        *,
        isolated: bool = False,
        echo: bool = False,
        environment: Mapping[str, str] | None = None,
        pipe_stdout: bool = False,
    ) -> None:
        unread_stdout = subprocess.DEVNULL if isolated and not echo else 2  # Ours is kept for `--json`.
        self._popen = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if pipe_stdout else unread_stdout,
            stderr=subprocess.PIPE if isolated else None,
            env={**os.environ, **(environment or {})},
            start_new_session=isolated,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) if isolated else 0,
        )
        self._isolated, self._echo, self._stopped, self._stderr_tail = isolated, echo, False, b""
        self._guard: Process | None = None
        self._stderr_reader = threading.Thread(target=self._keep_stderr_tail, daemon=True)
        self._stderr_reader.start()

    @property
    def pid(self) -> int:
        return self._popen.pid

    @property
    def exit_status(self) -> int | None:
        """The exit status, or minus the fatal signal's number. It is None while the child runs."""
        return self._popen.poll()

    def wait(self, timeout_s: float) -> None:
        """Return once the child has exited, or once the time is up."""
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(timeout_s)

    def last_line(self) -> str:
        """Return the last line that an isolated child wrote to standard error before it ended."""
        return self._final_stderr().strip().rpartition("\n")[2][:300]

    def guard(self, *scratch_folders: str) -> None:
        """Have an isolated child's group killed, and its folders removed, if this process is killed."""
        if os.name == "posix":  # The guard acts when its input closes.
            self._guard = Process([*_GUARD, str(self.pid), *scratch_folders], isolated=True)

    def kill(self) -> None:
        """Kill the child without waiting for it. Any thread may call this."""
        if self._isolated and not self._stopped and sys.platform != "win32":
            with suppress(OSError):  # The group may be empty already.
                os.killpg(self._popen.pid, signal.SIGKILL)
        self._popen.kill()

    def stop(self, grace_s: float = 0.0) -> int:
        """Give the child `grace_s` to exit, kill what is left, and return the exit status."""
        try:
            self.wait(grace_s)
        finally:
            self.kill()
            self._stopped = True  # The group's number may now be given to another process.
            if self._guard:
                self._guard.stop()
            self._popen.wait()
            assert self._popen.stdin is not None
            with suppress(OSError):
                self._popen.stdin.close()
        return self._popen.returncode

    def _keep_stderr_tail(self) -> None:
        if pipe := self._popen.stderr:
            with pipe:
                while text := os.read(pipe.fileno(), _STDERR_TAIL_BYTES):
                    self._stderr_tail = (self._stderr_tail + text)[-_STDERR_TAIL_BYTES:]
                    if self._echo:
                        with suppress(OSError):
                            os.write(2, text)

    def _final_stderr(self) -> str:
        self._stderr_reader.join(1.0)  # A process that the child started may hold the pipe open.
        return self._stderr_tail.decode(errors="replace")


class PythonProcess(Process):
    """A new interpreter that calls `function(parent, *arguments)`, where `function` is `module:name`.

    It is never a fork, so it inherits no socket, thread or lock. It finds the modules that this process
    finds, and its numerical libraries use one thread. Messages are pickles, sent over private pipes.
    """

    def __init__(self, function: str, *arguments: str, isolated: bool = False) -> None:
        path = os.pathsep.join(entry or "." for entry in sys.path)
        paths = {"PYTHONPATH": path, _USERS_PATH: os.environ.get("PYTHONPATH", "")}
        super().__init__(
            [sys.executable, "-P", "-u", "-m", __name__, function, *arguments],
            isolated=isolated,
            environment=dict.fromkeys(_THREAD_COUNTS, "1") | paths,
            pipe_stdout=True,
        )
        self._inbox: SimpleQueue[bytes | None] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: object) -> None:
        """Send a message. If the child is dead, `receive` and `exit_status` report it."""
        self._stderr_tail = b""  # Earlier output would not explain a failure that follows this message.
        assert self._popen.stdin is not None
        with suppress(OSError):
            _write_message(self._popen.stdin, message)

    def receive(self, timeout_s: float) -> Any:
        """Return the child's next message, or end the child and raise `ProcessDied` or `ProcessHung`."""
        # Waiting in slices keeps the time that this process spends suspended (Ctrl-Z) out of the timeout.
        slices = math.ceil(timeout_s) + 1
        for _ in range(slices):
            with suppress(Empty):
                if (data := self._inbox.get(timeout=timeout_s / slices)) is None:
                    raise ProcessDied(describe_exit(self.stop(_EXIT_LIMIT_S)) + self._place_of_failure())
                return pickle.loads(data)
        # On SIGABRT, faulthandler prints the child's stack.
        self._popen.send_signal(signal.SIGABRT if os.name == "posix" else signal.SIGTERM)
        self.stop(_EXIT_LIMIT_S)
        raise ProcessHung(f"no progress for {timeout_s:g} s{self._place_of_failure()}")

    def _listen(self) -> None:
        assert self._popen.stdout is not None
        with self._popen.stdout as pipe:
            for data in _read_messages(pipe.fileno()):
                self._inbox.put(data)
        self._inbox.put(None)

    def _place_of_failure(self) -> str:
        """Return the line where a fatal signal found the child, or the exception that ended it."""
        text = self._final_stderr()
        if frame := re.search(r'most recent call first\):\s+File "(.*)", line (\d+) in (.*)', text):
            return f", in {frame[3].strip()} at {frame[1]}:{frame[2]}"
        if "Traceback (most recent call last)" in text:
            return f": {self.last_line()}"
        return ""


class GuidanceProcess:
    """The guidance process of `fly`. Whoever creates one must call `close`."""

    GRACE_S = 5.0
    """How long the process has to write its files once the flight is over, or once the simulator has died."""

    def __init__(self, law: str) -> None:
        self.law = law
        self._process: PythonProcess | None = None

    def start(self) -> PythonProcess:
        """Start the child if it is not running. It loads the law, and then waits for `connect`."""
        self._process = self._process or PythonProcess("ascentloop.guidance_process:run_guidance", self.law)
        return self._process

    def connect(self, endpoint: str, timeout_s: float, folder: Path | None, limits: object) -> None:
        """Have the child join the simulator at `endpoint`. It writes to `folder` if the simulator dies."""
        self._flight = endpoint, timeout_s, folder, limits
        self.start().send(self._flight)

    def restart(self) -> None:
        self.close()
        self.connect(*self._flight)

    def death(self) -> str | None:
        """Say how the child ended, or return None while it runs."""
        status = self._process.exit_status if self._process else None
        return None if status is None else f"the guidance process ended with status {status}"

    def close(self, grace_s: float = 0.0) -> None:
        if self._process:
            self._process.stop(grace_s)
            self._process = None


class Parent:
    """The parent process, as the function of a `PythonProcess` sees it."""

    grace_s = 0.0
    """How long this process may outlive its parent."""

    def __init__(self) -> None:
        # The pipes are moved off the standard streams, so that a print cannot corrupt a message. On Windows,
        # a thread that waits on standard input also hangs any import of NumPy or SciPy (numpy/numpy#24290).
        incoming, self._outgoing = os.dup(0), os.fdopen(os.dup(1), "wb")
        null = os.open(os.devnull, os.O_RDONLY)
        os.dup2(null, 0)
        os.close(null)
        os.dup2(2, 1)
        self._inbox: SimpleQueue[bytes] = SimpleQueue()
        threading.Thread(target=self._listen, args=(incoming,), daemon=True).start()

    def send(self, message: object) -> None:
        _write_message(self._outgoing, message)

    def receive(self, timeout_s: float) -> Any:
        """Return the parent's next message, or exit if none comes in time."""
        try:
            return pickle.loads(self._inbox.get(timeout=timeout_s))
        except Empty:
            sys.exit(f"no message came from the parent process for {timeout_s:g} s")

    def die_with_parent(self) -> None:
        """Have Linux kill this process with its parent, even while compiled code holds the interpreter."""
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def _listen(self, pipe: int) -> None:
        """Queue messages until the pipe closes, as it does however the parent dies, and then exit."""
        for data in _read_messages(pipe):
            self._inbox.put(data)
        time.sleep(self.grace_s)
        os._exit(1)


def _write_message(pipe: IO[bytes], message: object) -> None:
    data = pickle.dumps(message)
    pipe.write(len(data).to_bytes(_LENGTH_BYTES) + data)
    pipe.flush()


def _read_messages(pipe: int) -> Iterator[bytes]:
    """Yield each whole message. The reads are unbuffered, since a buffer's lock would be held at exit."""
    pending = b""
    while part := os.read(pipe, 65536):
        pending += part
        while len(pending) >= (end := _LENGTH_BYTES + int.from_bytes(pending[:_LENGTH_BYTES])):
            yield pending[_LENGTH_BYTES:end]
            pending = pending[end:]


def describe_exit(status: int, subject: str = "the process") -> str:
    if status < 0:
        return f"{subject} was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"{subject} exited with status {status}"


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Keep the garbage collector away from all that is loaded in this block, which is never freed anyway.

    Its walks would take a sixth of the time of the imports, and later hold up a command for 0.1 s each.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run_child(function: str, *arguments: str) -> None:
    # A program that this process starts may be another Python, which must not import this one's libraries.
    os.environ["PYTHONPATH"] = os.environ.pop(_USERS_PATH)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    faulthandler.enable(all_threads=False)
    parent = Parent()
    with loading_libraries():
        run = pkgutil.resolve_name(function)
    sys.exit(run(parent, *arguments))


if __name__ == "__main__":
    _run_child(*sys.argv[1:])
