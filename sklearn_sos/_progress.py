"""A progress bar if tqdm is installed, and plain lines if not."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(
    title: str, total: int | None, unit: str, verbose: bool
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each count of finished units. The total may be unknown."""
    if not verbose:
        yield lambda count: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        tqdm = None
    if tqdm is None:
        yield _line_printer(title, total, unit)
    else:
        with tqdm(total=total, desc=title, unit=unit) as bar:
            yield bar.update


def _line_printer(title: str, total: int | None, unit: str) -> Callable[[int], None]:
    done, span = 0, total or 100

    def advance(count: int) -> None:
        nonlocal done
        before, done = done, done + count
        if 10 * done // span > 10 * before // span:
            of_total = f"/{total}" if total else ""
            print(f"{title}: {done}{of_total} {unit}s", file=sys.stderr, flush=True)

    return advance
