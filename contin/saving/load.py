"""load_result. It imports the analyses only when asked for a live result."""

import pickle
from typing import Any, Literal, overload

from contin.errors import InputError
from contin.results.files import PICKLE_STARTS, PathLike, read_bytes, read_json_result, sealed

# What building from data of the wrong type, length or range raises. InputError is a ValueError.
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError, MemoryError)


@overload
def load_result(path: PathLike, *, live: Literal[False] = False) -> dict[str, Any]: ...
@overload
def load_result(path: PathLike, *, live: bool) -> Any: ...
def load_result(path: PathLike, *, live: bool = False) -> Any:
    """Open a result that this or an earlier release saved. No code from the file is run.

    Parameters
    ----------
    path
        A file written by `to_json`.
    live
        If false, give the file's content as a dict, as `to_dict` does. If true, give the result itself, to
        be printed, plotted, queried or continued. `path` may then also be a pickle from the release that
        wrote format 1.
    """
    if not live:
        return read_json_result(path)
    data = read_bytes(path)
    is_pickle = data.startswith(PICKLE_STARTS)
    stored = None if is_pickle else _stored_part(read_json_result(path, data), path)
    try:
        if is_pickle:
            from contin.saving.pickles.migration import migrated

            return migrated(data)
        from contin.saving.unpacking import unpacked

        return unpacked(stored)
    except InputError as error:
        raise InputError(f"Cannot open {path}. {error}") from error
    except (*_DAMAGE, pickle.UnpicklingError, EOFError) as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"Cannot open {path}. It is damaged, or is not from contin ({cause}).") from error


def _stored_part(content: dict[str, Any], path: PathLike) -> Any:
    as_dict = "Without live=True it opens as a dict."
    if content["format_version"] < 2:
        raise InputError(
            f"{path} is in format 1, which holds a result's numbers but lacks the model's equations and what "
            f"the result needs to answer queries. {as_dict} Compute it again and save that, or open a pickle "
            "of it with live=True."
        )
    if content.get("checksum") != sealed(content)["checksum"]:
        raise InputError(
            f"{path} was edited or damaged after it was written: its checksum does not match. {as_dict}"
        )
    stored = content.get("stored")
    if isinstance(stored, dict) and "missing" in stored:
        raise InputError(f"{path} lacks the result itself: {stored['missing']}. {as_dict}")
    return stored
