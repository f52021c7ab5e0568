"""The error for mistakes that a user can correct, and the checks that raise it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class StacnnError(ValueError):
    """A mistake in a file or an option. The message names the cause and the remedy."""


def suggest(word: object, candidates: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the closest candidate, or nothing."""
    close = get_close_matches(str(word), [str(candidate) for candidate in candidates], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_choice(option: str, value: object, allowed: Collection[object]) -> None:
    if value not in list(allowed):
        names = ", ".join(str(choice) for choice in allowed)
        raise StacnnError(
            f"{option} must be one of {names}; got {value!r}.{suggest(value, allowed)}"
        )


def check_keys(keys: Iterable[str], known: Collection[str], group: str = "", of: str = "") -> None:
    """Refuse a key of the config `group` that is not an option, of the thing named by `of`."""
    for key in keys:
        if key not in known:
            name, owner = f"{group}.{key}" if group else key, f" of {of}" if of else ""
            raise StacnnError(f"{name} is not an option{owner}.{suggest(key, known)}")


def check_range(
    option: str,
    value: object,
    low: float = float("-inf"),
    high: float = float("inf"),
    *,
    integer: bool = False,
    exclusive: bool = False,
) -> None:
    """Require a number between `low` and `high`, which `exclusive` rules out themselves."""
    if isinstance(value, int if integer else (int, float)) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (not exclusive and number in (low, high)):
            return
    limits = []
    if low > float("-inf"):
        limits.append(f"{'above' if exclusive else 'at least'} {low:g}")
    if high < float("inf"):
        limits.append(f"{'below' if exclusive else 'at most'} {high:g}")
    wanted = ", ".join(["a whole number" if integer else "a number", *limits])
    raise StacnnError(f"{option} must be {wanted}; got {value!r}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise StacnnError(
            f"{purpose} needs {module}, which could not be imported ({error}). "
            f'In your clone of stacnn, run: pip install ".[{extra}]"'
        ) from error
