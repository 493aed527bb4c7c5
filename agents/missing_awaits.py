"""Finds forgotten awaits in the source of a user's protocol.

The check reads the source because it cannot be made at run time: an agent that never yields blocks the event loop.
"""

import ast
from collections.abc import Iterator

_AWAITABLE_CALLS = ("asyncio.sleep", ".sleep_until", ".inbox.get")

# A `while True` that holds one of these may yield to the event loop, or may end.
_MAY_YIELD_OR_EXIT = (ast.Await, ast.AsyncFor, ast.AsyncWith, ast.Yield, ast.Break, ast.Return, ast.Raise, ast.Try)


def missing_awaits(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """Yields a line number and an error message for each forgotten await in the async functions of `tree`.

    It finds two mistakes: a sleep or an inbox read whose result is discarded, and an endless loop that never waits.
    """
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.AsyncFunctionDef)]
    nodes = [node for function in functions for node in ast.walk(function)]
    for node in nodes:
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            name = ast.unparse(node.value.func)
            if name.endswith(_AWAITABLE_CALLS):
                yield node.value.lineno, f"{name}(…) does nothing by itself. Put `await` before it."
    for node in nodes:
        if isinstance(node, ast.While) and _blocks_forever(node):
            problem = "this loop never waits, so time could not pass. Add `await asyncio.sleep(self.period_s)`."
            yield node.lineno, problem


def _blocks_forever(loop: ast.While) -> bool:
    endless = isinstance(loop.test, ast.Constant) and bool(loop.test.value)
    return endless and not any(isinstance(node, _MAY_YIELD_OR_EXIT) for node in ast.walk(loop))
