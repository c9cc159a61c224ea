"""A function's source as a tree that every version of Python spells alike."""

import ast
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_IGNORED = ("annotation", "returns", "type_comment", "kind", "ctx")


def syntax_of(code: CodeType) -> str | None:
    """None if the source is lost, or has been edited since it was compiled to `code`."""
    if not code.co_filename.startswith("<"):
        linecache.checkcache(code.co_filename)
    tree, module = _parsed("".join(linecache.getlines(code.co_filename)))
    place = code.co_firstlineno, code.co_name
    on_line = [each for each in nested_code(module) if (each.co_firstlineno, each.co_name) == place]
    functions = (node for node in ast.walk(tree) if isinstance(node, _Function))
    nodes = [node for node in functions if _place(node) == place]
    which = [i for i, each in enumerate(on_line) if _instructions(each) == _instructions(code)]
    if not which or not nodes:
        return None
    return repr((which[0], [_plain([node.args, node.body]) for node in nodes]))


def syntax_of_file(file: str) -> str:
    linecache.checkcache(file)
    return repr(_plain(_parsed("".join(linecache.getlines(file)))[0]))


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@lru_cache(maxsize=16)
def _parsed(source: str) -> tuple[ast.AST, CodeType]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were given when it was first compiled
            tree = ast.parse(source)
            return tree, compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return _parsed("")


def _place(node: _Function) -> tuple[int, str]:
    lines = (each.lineno for each in (node, *getattr(node, "decorator_list", ())))
    return min(lines), getattr(node, "name", "<lambda>")


def _instructions(code: CodeType) -> Any:
    constants = [
        _instructions(each) if isinstance(each, CodeType) else (type(each), each)
        for each in code.co_consts
    ]
    return code.co_code, code.co_names, code.co_varnames, code.co_freevars, constants


def _plain(node: Any) -> Any:
    """Without docstrings, annotations, and the empty fields that versions differ in."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_idle(item)]
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions pad it with empty strings
        return [_plain(part) for part in node.values if getattr(part, "value", None) != ""]
    if not isinstance(node, ast.AST):
        return node
    fields = (field for field in ast.iter_fields(node) if field[0] not in _IGNORED)
    return type(node).__name__, [(name, _plain(x)) for name, x in fields if x not in (None, [])]


def _is_idle(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
