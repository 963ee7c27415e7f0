"""Symengine expressions as CasADi's, which IPOPT needs for its exact derivatives."""

import functools
import operator
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import symengine as se

from contin.errors import InputError, MissingExtraError
from contin.model.notation import Expr

_OPERATORS = {"Add": operator.add, "Mul": operator.mul, "Pow": operator.pow}
_RENAMED = {
    "Abs": "fabs", "Max": "fmax", "Min": "fmin", "ceiling": "ceil",
    "LessThan": "le", "StrictLessThan": "lt", "Equality": "eq", "Unequality": "ne",
    "And": "logic_and", "Or": "logic_or", "Not": "logic_not",
}  # fmt: skip


def load_casadi() -> Any:
    try:
        import casadi
    except ImportError as error:
        raise MissingExtraError(
            "Optimal control needs CasADi. Install it with: pip install 'contin[control]'"
        ) from error
    return casadi


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise again what Ctrl-C raised. CasADi catches it, and reports only that the solver failed."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def noting(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


def translated(expr: Expr, symbols: Mapping[Expr, Any]) -> Any:
    casadi = load_casadi()

    @functools.cache
    def walk(node: Expr) -> Any:
        if node.is_Symbol:
            return symbols[node]
        if not node.args:
            return casadi.SX(float(node == se.true) if node in (se.true, se.false) else float(node))
        args, name = [walk(arg) for arg in node.args], type(node).__name__
        if name == "Piecewise":
            value = args[-2]
            for piece, condition in zip(args[-4::-2], args[-3::-2], strict=True):
                value = casadi.if_else(condition, piece, value)
            return value
        if name == "Pow" and node.args[0] == se.E:
            return casadi.exp(args[1])
        function: Any = _OPERATORS.get(name) or getattr(casadi, _RENAMED.get(name, name), None)
        if function is None:
            raise InputError(f"The function {name} is not available in optimal control. Use another.")
        return function(args[0]) if len(args) == 1 else functools.reduce(function, args)

    return walk(expr)
