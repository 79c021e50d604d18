"""A progress bar if tqdm is installed, and plain lines if not."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(title: str, total: int, verbose: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each count of finished resamples."""
    if not verbose:
        yield lambda count: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        tqdm = None
    if tqdm is None:
        yield _line_printer(title, total)
    else:
        with tqdm(total=total, desc=title, unit="resample") as bar:
            yield bar.update


def _line_printer(title: str, total: int) -> Callable[[int], None]:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        before, done = done, done + count
        if 10 * done // total > 10 * before // total:
            print(f"{title}: {done}/{total} resamples", file=sys.stderr, flush=True)

    return advance
