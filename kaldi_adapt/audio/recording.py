"""Recordings in files, archives and pipes, read a block at a time."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..errors import AdaptError, UtteranceError, missing_extra
from ..formats.stream import Reader
from ..formats.text import printable
from ..storage.files import FileName, open_input, split_offset
from ..storage.links import refuse_link
from ..storage.origin import located, pipes_forbidden_by
from .channels import frame_levels
from .wav import PCM, UNKNOWN_SIZE, WavLayout, read_layout

INT16_SCALE = 32768
_UNREADABLE = "its recording cannot be read"
_BLOCK_SAMPLES = 1 << 18
#: libsndfile's length of a stream whose header gives none is beyond this.
_UNKNOWN_LENGTH = 1 << 60
#: Samples that are decoded at a time to find where a damaged file ends.
_PROBE_SAMPLES = 1024
#: Seconds by which an MP3 file's frames and its samples may differ.
_MP3_SLACK = 0.1
#: A file may end with so many bytes of padding, or of a tag that is no chunk.
_TRAILER_BYTES = 512
#: Where a mark lies, the mark, the kind of sound file that it begins, and FFmpeg's name for that.
_OTHER_KINDS = (
    (4, b"ftyp", "MP4 (m4a, AAC)", "mov"),
    (0, b"\xff\xf1", "AAC", "aac"),
    (0, b"\x1aE\xdf\xa3", "WebM or Matroska", "matroska"),
    (0, b"0&\xb2u", "Windows Media", "asf"),
    (0, b"#!AMR", "AMR", "amr"),
    (0, b"wvpk", "WavPack", "wv"),
    (0, b"ajkg", "Shorten", "shn"),
    (0, b"\xff\xf9", "AAC", "aac"),
    (8, b"AVI ", "AVI", "avi"),
    (0, b"MAC ", "Monkey's Audio", "ape"),
)
_STDERR_LOCK = threading.Lock()


def _unreadable(name: FileName, cause: object) -> UtteranceError:
    return UtteranceError(_UNREADABLE, f"{os.fspath(name)}: {cause}")


@dataclass(frozen=True, eq=False)
class Recording:
    """What the header of a recording says, and the way to its samples."""

    name: str
    rate: int  #: Hz
    channels: int
    length: int  #: samples of each channel
    content: str | bytes  #: a file's path, or all that a pipe gave
    layout: WavLayout | None = None  #: None where libsndfile decodes it
    damage: str | None = None  #: how it is not as its header says
    _idle: list[Any] = field(default_factory=list, init=False, repr=False)  #: open decoders

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.length / self.rate

    def levels(self, start: int, stop: int) -> Array:
        """(frames, channels) in dB, of the samples `start` to `stop`."""
        return frame_levels(self.blocks(None, start, stop), self.rate)

    def blocks(self, channel: int | None, start: int, stop: int) -> Iterator[Array]:
        """Samples `start` to `stop` of a channel, or of all as columns, in float32 on the int16 scale."""
        step = max(_BLOCK_SAMPLES // self.channels, 1)
        sizes = (min(step, stop - at) for at in range(start, stop, step))
        with _naming(self.name):
            if self.layout is not None:
                with _open(self.content) as stream:
                    stream.seek(self.layout.offset + start * self.layout.stride)
                    for size in sizes:
                        yield self.layout.decode(stream.read(size * self.layout.stride), channel)
                return
            with self._decoder_at(start) as sound:
                for size in sizes:
                    with _quiet():
                        block = sound.read(size, "float32", always_2d=True)
                    if not len(block):
                        return
                    with np.errstate(over="ignore"):
                        samples = (block if channel is None else block[:, channel]) * np.float32(INT16_SCALE)
                    yield samples

    @contextlib.contextmanager
    def _decoder_at(self, start: int) -> Iterator[Any]:
        """A decoder of MP3 stays open for the next span, since a new one would scan the file from its start."""
        with _quiet():
            sound = self._idle.pop() if self._idle and start else _decoder(self.content)
            if start and sound.can_seek():
                sound.seek(start)
            else:
                for at in range(0, start, _BLOCK_SAMPLES):
                    sound.read(min(_BLOCK_SAMPLES, start - at), "float32")
        yield sound
        if sound.format == "MP3" and start and sound.can_seek():
            self._idle.append(sound)


def open_recording(name: FileName) -> Recording:
    """Read the header of a file or of 'archive:offset'; run 'command |' and keep its output.

    Whatever is wrong with the recording is an UtteranceError that names it.
    """
    path, offset = split_offset(name) if isinstance(name, str) else (os.fspath(name), None)
    if isinstance(name, str) and (name == "-" or name.rstrip().endswith("|")):
        return from_bytes(name, read_whole(name))
    path = located(path)
    try:
        refuse_link(path)
    except AdaptError as error:
        raise _relabelled(error) from None
    with _naming(name), open(path, "rb") as stream:
        if stream.seekable() and (offset or stream.peek(2)[:2] != b"\x1f\x8b"):
            stream.seek(offset or 0)
            return _recording(os.fspath(name), path, stream)
        if not stream.seekable():
            return from_bytes(os.fspath(name), stream.read())
    return from_bytes(os.fspath(name), read_whole(name))


def read_whole(name: FileName) -> bytes:
    """The output of a pipe, or a gzipped file unpacked."""
    try:
        with open_input(name) as stream:
            return stream.read() if isinstance(stream, io.BufferedReader) else Reader(stream, name).rest()
    except AdaptError as error:
        if pipes_forbidden_by() and str(name).rstrip().endswith("|"):  # No fault of this recording's.
            raise
        raise _relabelled(error) from None


def _relabelled(error: AdaptError) -> UtteranceError:
    return UtteranceError(_UNREADABLE, str(error).rstrip("."))


def from_bytes(name: str, content: bytes) -> Recording:
    with _naming(name):
        return _recording(name, content, io.BytesIO(content))


def _recording(name: str, content: str | bytes, stream: IO[bytes]) -> Recording:
    origin = stream.tell()
    if (layout := read_layout(stream)) is None:
        stream.seek(origin)
        if origin:
            raise ValueError("it is not uncompressed WAV, as the entries of Kaldi's archives are")
        return _compressed(name, content, stream)
    size = stream.seek(0, os.SEEK_END) - layout.offset
    damage = None
    if layout.size is not None:
        surplus = (size - layout.size) / layout.stride / layout.rate
        stream.seek(layout.offset + layout.size)
        if surplus < 0:
            damage = _cut_short(-surplus)
        elif origin or _is_trailer(stream.read(9), size - layout.size):
            size = layout.size
        else:
            damage = f"it holds {surplus:.3f} s more than its header says, which are used too"
    return Recording(name, layout.rate, layout.channels, size // layout.stride, content, layout, damage)


def _is_trailer(head: bytes, size: int) -> bool:
    """Whether the `size` bytes after the stated samples are chunks or a tag, and not more samples."""
    chunk = re.match(rb"\0?[\w ]{4}(.{4})", head, re.DOTALL)
    is_chunk = chunk is not None and min(int.from_bytes(chunk[1], order) for order in ("little", "big")) <= size
    return is_chunk or size <= _TRAILER_BYTES or head.lstrip(b"\0").startswith((b"ID3", b"APETAGEX"))


def _cut_short(seconds: float | None) -> str:
    sign = f"its header promises {seconds:.3f} s more than it holds" if seconds else "it ends too early"
    return f"{sign}. It may be cut short; what it holds is used"


def _compressed(name: str, content: str | bytes, stream: IO[bytes]) -> Recording:
    if not (head := stream.read(1024)):
        raise ValueError("it is empty")
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        raise ValueError("it is SPHERE compressed with Shorten, which is not supported. Convert it with sph2pipe")
    for place, mark, kind, form in _OTHER_KINDS:
        if head.startswith(mark, place):
            return _by_ffmpeg(name, stream, kind, form)
    stream.seek(0)
    with _quiet(), _decoder(stream) as sound:
        recording = Recording(name, sound.samplerate, sound.channels, sound.frames, content)
        # libsndfile shortens most kinds to what they hold, and says so only in its log.
        sizes = re.findall(r"(\d+) \(should be (\d+)\)", sound.extra_info)
        is_cut = any(int(held) + 8 < int(stated) < UNKNOWN_SIZE for stated, held in sizes)
        is_cut |= "lacks an end-of-stream" in sound.extra_info
        is_mp3 = sound.format == "MP3"
        is_whole = _reaches_end(sound)
        unread = -stream.tell() + stream.seek(0, os.SEEK_END)
    stated = re.search(rb"sample_count -i (\d{1,15})", head) if head.startswith(b"NIST_1A") else None
    promised = int(stated[1]) if stated else recording.length
    if not is_whole:
        recording = replace(recording, length=_count_samples(content))
    if is_mp3 and not _states_length(stream, head):  # libsndfile then guesses it from the first frame's bit rate.
        is_short = is_whole and unread > _TRAILER_BYTES
        return _by_ffmpeg(name, stream, "MP3 that states no length", "mp3") if is_short else recording
    missing = (promised - recording.length) / recording.rate if promised < _UNKNOWN_LENGTH else 0
    if missing > _MP3_SLACK * is_mp3:
        return replace(recording, damage=_cut_short(missing))
    return replace(recording, damage=_cut_short(None) if is_cut else None)


def _by_ffmpeg(name: str, stream: IO[bytes], kind: str, form: str) -> Recording:
    """Its first track of sound, decoded whole."""
    try:
        import av
    except ImportError:
        raise ValueError(missing_extra("formats", f"it is {kind}, and reading that")) from None
    samples = io.BytesIO()
    frame = None
    stream.seek(0)
    try:
        with av.open(stream, "r", form) as container:
            resampler = av.AudioResampler("s16")
            for decoded in container.decode(audio=0):
                for frame in resampler.resample(decoded):
                    samples.write(frame.to_ndarray().tobytes())
    except (av.FFmpegError, IndexError):
        frame = None
    if frame is None:
        raise ValueError(f"it is {kind}, but is damaged or has no sound")
    layout = WavLayout(frame.rate, len(frame.layout.channels), 2, PCM, "=", 0, samples.tell())
    return Recording(name, layout.rate, layout.channels, samples.tell() // layout.stride, samples.getvalue(), layout)


def _states_length(mp3: IO[bytes], head: bytes) -> bool:
    """Its first frame may, after any ID3 tag."""
    mp3.seek(10 + sum(byte << shift for byte, shift in zip(head[6:], (21, 14, 7, 0))) if head[:3] == b"ID3" else 0)
    return re.search(b"Xing|Info", mp3.read(64)) is not None


def _reaches_end(sound: Any) -> bool:
    """Whether the last sample that the header promises is there."""
    if sound.frames >= _UNKNOWN_LENGTH:
        return False
    if not sound.frames or not sound.can_seek():
        return True
    try:
        sound.seek(sound.frames - 1)
        return len(sound.read(1)) == 1
    except RuntimeError:
        return False


def _count_samples(content: str | bytes) -> int:
    """As many as can be decoded."""
    count = 0
    with _quiet(), _decoder(content) as sound, contextlib.suppress(RuntimeError):
        while size := len(sound.read(_PROBE_SAMPLES, "float32")):
            count += size
    if not count:
        raise ValueError("it is damaged: none of its samples can be decoded")
    return count


def _open(content: str | bytes) -> IO[bytes]:
    return io.BytesIO(content) if isinstance(content, bytes) else open(content, "rb")


@functools.cache
def _decoder_class() -> Any:
    try:
        import soundfile
    except OSError as error:
        raise AdaptError(f"Compressed audio needs libsndfile, which cannot be loaded ({error}). Install it.") from None

    class Decoder(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Else soundfile seeks after every block, which restarts the decoders of MP3 and Opus with a click."""
            return False

        def can_seek(self) -> bool:
            return bool(super().seekable())

    return Decoder


def _decoder(content: str | bytes | IO[bytes]) -> Any:
    if isinstance(content, bytes):
        content = io.BytesIO(content)
    try:
        return _decoder_class()(os.fsencode(os.path.abspath(content)) if isinstance(content, str) else content)
    except (RuntimeError, TypeError):
        raise ValueError("it is damaged, or is not WAV, FLAC, MP3, Ogg, Opus, AIFF or SPHERE audio") from None


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """libsndfile lets its MP3 decoder write to the process's stderr, as it does after each seek."""
    with _STDERR_LOCK, open(os.devnull, "wb") as nowhere, open(os.dup(2), "wb") as stderr:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), 2)


@contextlib.contextmanager
def _naming(name: FileName) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unreadable(name, error.strerror or error) from None
    except ValueError as error:
        raise _unreadable(name, error) from None
    except RuntimeError as error:  # libsndfile's
        raise _unreadable(name, f"it is damaged: {printable(str(error)).rstrip('.')}") from None
