"""Writing files so that a failure leaves the old one whole."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kermack.errors import KermackError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    scratch = target.parent / f".kermack-{os.urandom(6).hex()}{target.suffix}"
    try:
        if not target.parent.is_dir():
            raise KermackError(f'Cannot write "{path}": its folder does not exist. Create the folder first.')
        if target.exists() and not target.is_file():
            raise KermackError(f'Cannot write "{path}": it is not an ordinary file. Choose another name.')
        yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise KermackError(
            f'Cannot write "{path}": {error.strerror or error}. Nothing was changed; choose another place.'
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text in place of `path`."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
