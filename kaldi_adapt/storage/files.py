"""Kaldi's extended file names (paths, offsets, pipes, standard streams), and writing without loss."""

from __future__ import annotations

import contextlib
import glob
import gzip
import io
import os
import re
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from ..errors import AdaptError
from .links import refuse_link
from .origin import ORIGIN, located, note_unreadable, pipes_forbidden_by

FileName = str | os.PathLike[str]

_OFFSET = re.compile("[0-9]{1,18}")
_KILLED_BY_SIGPIPE = (-13, 128 + 13)  # Windows has no name for that signal.


def is_pipe(name: FileName) -> bool:
    """Whether `name` is a command. Only a string can be one: a Path is always a file."""
    return isinstance(name, str) and (name.rstrip().endswith("|") or name.lstrip().startswith("|"))


def split_offset(name: str) -> tuple[str, int | None]:
    """'a.ark:12' to ('a.ark', 12)."""
    path, _, offset = name.rpartition(":")
    return (path, int(offset)) if path and _OFFSET.fullmatch(offset) else (name, None)


def files_in_command(command: str) -> list[str]:
    """The existing files that a command seems to read: its words, bare or in options and specifiers."""
    unredirected = re.sub(r">+\s*[^\s|;]+", " ", command)
    words = dict.fromkeys(re.findall(r"[^\s|:=,'\"<>;&()\0]+", unredirected))
    patterns = [word for word in words if "*" in word or "?" in word]
    matches = [match for pattern in patterns for match in sorted(glob.glob(pattern))]
    return [word for word in (*words, *matches) if os.path.isfile(word)]


@contextlib.contextmanager
def open_input(name: FileName) -> Iterator[IO[bytes]]:
    """Open a file, 'file:offset', 'command |' or '-'. Gzip is recognised by content."""
    offset = None
    with contextlib.ExitStack() as stack:
        if isinstance(name, str) and is_pipe(name):
            stream = stack.enter_context(_pipe(name.rstrip().removesuffix("|"), reading=True))
        elif name == "-":
            stream = sys.stdin.buffer
        else:
            path, offset = split_offset(name) if isinstance(name, str) else (os.fspath(name), None)
            refuse_link(found := located(path))
            try:
                stream = stack.enter_context(open(found, "rb"))
                if offset:
                    stream.seek(offset)
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                raise AdaptError(f"{path}: cannot be read: {cause}. Check the path.") from None
        if not offset and isinstance(stream, io.BufferedReader) and stream.peek(2)[:2] == b"\x1f\x8b":
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
        yield stream


@contextlib.contextmanager
def open_output(name: FileName) -> Iterator[IO[bytes]]:
    """Open a file, '| command' or '-'. A file appears under its name only when it is whole."""
    if isinstance(name, str) and is_pipe(name):
        with _pipe(name.lstrip().removeprefix("|"), reading=False) as stream:
            yield stream
    elif name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with writing_to(Path(name)), _replacing(Path(name)) as stream:
            if os.fspath(name).endswith(".gz"):
                with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield stream


def write_bytes(name: FileName, content: bytes) -> None:
    with open_output(name) as stream:
        stream.write(content)


def write_new(path: Path, content: bytes) -> None:
    """In a staging directory, where nobody can take a part for the whole, a file needs no temporary name."""
    with writing_to(path), _synced(path) as stream:
        stream.write(content)


@contextlib.contextmanager
def writing_to(out: Path) -> Iterator[None]:
    """Turn a failure of the file system into an error that names `out`."""
    try:
        yield
    except OSError as error:
        raise AdaptError(
            f"{out}: cannot be written: {error.strerror or error}. Check the path, its permissions and the free space."
        ) from None


@contextlib.contextmanager
def _synced(path: Path) -> Iterator[IO[bytes]]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    if path.exists() and not path.is_file():  # A device or a named pipe is written in place.
        with open(path, "wb") as stream:
            yield stream
        return
    final = Path(os.path.realpath(path))
    temporary = final.with_name(f".{final.name[:40]}.{uuid.uuid4().hex}.tmp")
    try:
        with _synced(temporary) as stream:
            yield stream
        os.replace(temporary, final)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def pass_through(command: str, content: bytes) -> bytes:
    """What a shell command writes when it reads `content`."""
    done = subprocess.run(_shell(command), input=content, stdout=subprocess.PIPE, cwd=_shell_directory(), check=False)
    if done.returncode != 0:
        raise _failed(command, done.returncode)
    return done.stdout


def _shell(command: str) -> list[str]:
    if setting := pipes_forbidden_by():
        raise AdaptError(
            f"'{command}' is a command, and {setting} forbids running it. "
            "Name a file in its place, or drop that setting if you trust the command."
        )
    if "\0" in command:
        raise AdaptError(f"{command!r} is not a command: it holds a zero byte. Check the file that names it.")
    bash = shutil.which("bash")
    if bash is None:
        raise AdaptError(f"'{command}' is a command, and bash is not installed. Install it, or name a file instead.")
    return [bash, "-o", "pipefail", "-c", command]


def _shell_directory() -> str | None:
    """On a worker that lacks the run's directory, a command with absolute paths still works."""
    directory = ORIGIN.get().directory
    return (directory if os.path.isdir(directory) else os.sep) if directory else None


def _failed(command: str, status: int) -> AdaptError:
    return AdaptError(f"The pipe '{command}' failed with exit status {status}. Run it in a shell to see why.")


@contextlib.contextmanager
def _pipe(command: str, reading: bool) -> Iterator[IO[bytes]]:
    command = command.strip()
    process = subprocess.Popen(
        _shell(command),
        stdout=subprocess.PIPE if reading else None,
        stdin=None if reading else subprocess.PIPE,
        cwd=_shell_directory(),
    )
    stream = cast(IO[bytes], process.stdout if reading else process.stdin)
    failure: BaseException | None = None
    try:
        yield stream
        while reading and stream.read(1 << 20):  # Let it finish, so that its status means something.
            pass
    except (AdaptError, BrokenPipeError) as error:
        failure = error
    except BaseException:
        process.kill()
        raise
    finally:
        with contextlib.suppress(BrokenPipeError):
            stream.close()
        status = process.wait()
    # A program whose reader had seen enough, be it `head` or we, has not failed.
    cut_off = reading and status in _KILLED_BY_SIGPIPE
    if (status != 0 and not cut_off) or isinstance(failure, BrokenPipeError):
        note_unreadable(f"{command} |")
        raise _failed(command, status) from None
    if failure is not None:
        raise failure
