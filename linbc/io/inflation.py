"""Reading any part of a zlib stream in a file, without holding the whole."""

import threading
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

# Bytes that are read, or skipped, at once.
_BLOCK = 1 << 16
# The decompressor's state, 40 kB, is kept after each so many bytes. Going back costs at most their tenth of a second.
_BOOKMARK = 1 << 24
# Streams whose bookmarks are kept: more than the threads of a process are likely to read at once.
_STREAMS = 32


class _Stream:
    def __init__(self, path: Path, position: int, size: int) -> None:
        self._path, self._end, self._lock = path, position + size, threading.Lock()
        # From a count of decompressed bytes to the position in the file, and the decompressor, after them.
        self._states: dict[int, tuple[int, Any]] = {0: (position, zlib.decompressobj())}
        self._last = 0

    def read(self, start: int, count: int) -> bytes:
        """Return `count` decompressed bytes from `start` on, or as many as there are."""
        with self._lock, self._path.open("rb") as file:
            done = max(mark for mark in self._states if mark <= start)
            position, state = self._states[done]
            state, parts = state.copy(), []
            while done < start + count and not state.eof:
                file.seek(position)
                block = file.read(min(_BLOCK, self._end - position))
                end = min(start, done + _BLOCK) if done < start else start + count
                goal = min(end, done - done % _BOOKMARK + _BOOKMARK)
                part = state.decompress(block, goal - done)
                if not (block or part):
                    break
                if done >= start:
                    parts.append(part)
                position, done = position + len(block) - len(state.unconsumed_tail), done + len(part)
                if part and done % _BOOKMARK == 0:
                    self._states[done] = position, state.copy()
            if self._last % _BOOKMARK:
                del self._states[self._last]
            self._states[done], self._last = (position, state), done
        return b"".join(parts)


@lru_cache(_STREAMS)
def inflated(path: Path, version: tuple[int, ...], position: int, size: int) -> _Stream:
    """The stream of `size` bytes at a `position` in that `version` of a file. It goes on where it was last read."""
    return _Stream(path, position, size)
