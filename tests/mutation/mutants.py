"""Small wrong changes to a source file, and probes that tell which tests reach them."""

import ast
from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import NamedTuple

PROBE = "_mutants_reached"
"""A set in `builtins`, to which a probe adds its mutant's number."""

_PAIRS = [
    (ast.Eq, ast.NotEq),
    (ast.In, ast.NotIn),
    (ast.Is, ast.IsNot),
    (ast.Lt, ast.LtE),
    (ast.Gt, ast.GtE),
    (ast.And, ast.Or),
    (ast.Add, ast.Sub),
    (ast.Mult, ast.Div),
    (ast.BitAnd, ast.BitOr),
    (ast.Break, ast.Continue),
    ("min", "max"),
    ("any", "all"),
]
_OPPOSITE = dict(_PAIRS) | {second: first for first, second in _PAIRS}


class Mutant(NamedTuple):
    path: Path
    line: int
    old: str
    new: str
    index: int
    """Its place among the file's changes."""

    def __str__(self) -> str:
        return f"{self.path}:{self.line}: {self.old}  ->  {self.new}"


def mutants(root: Path, path: Path) -> list[Mutant]:
    changes = _changes(ast.parse((root / path).read_text()))
    return [
        Mutant(path, old.lineno, _short(old), _short(new), index)
        for index, (old, new, _) in enumerate(changes)
    ]


def mutated(source: str, mutant: Mutant) -> str:
    tree = ast.parse(source)
    old, new, _ = list(_changes(tree))[mutant.index]
    return _rewritten(tree, lambda node: new if node is old else node)


def probed(source: str, numbered: dict[int, Mutant]) -> str:
    """The source with a probe before each mutant's statement.

    What runs on import, such as a constant, counts as reached by every call into the file.
    """
    tree = ast.parse(source)
    changes = list(_changes(tree))
    entries = [node.body[0] for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    probes: dict[ast.AST, list[ast.stmt]] = {}
    for number, mutant in numbered.items():
        statement = changes[mutant.index][2]
        for place in [statement] if statement else entries:
            probes.setdefault(place, []).extend(ast.parse(f"{PROBE}.add({number})").body)
    body = _rewritten(tree, lambda node: [*probes[node], node] if node in probes else node)
    return f"{PROBE} = vars(__import__('builtins')).setdefault('{PROBE}', set())\n{body}"


def _changes(node: ast.AST, statement: ast.stmt | None = None, running: bool = False) -> Iterator:
    """Each change as the old node, the new, and the statement of a function that holds it."""
    if running and isinstance(node, ast.stmt):
        statement = node
    for new in _replacements(node, running):
        yield node, new, statement
    if isinstance(node, ast.Raise | ast.Assert):
        return
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "decorator_list"):
            continue
        inside = running or (isinstance(node, ast.FunctionDef) and field == "body")
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST):
                yield from _changes(child, statement, inside)


def _replacements(node: ast.AST, running: bool) -> Iterator[ast.AST]:
    match node:
        case ast.Compare(ops=ops):
            for place, op in enumerate(ops):
                yield _with(node, ops=[*ops[:place], _OPPOSITE[type(op)](), *ops[place + 1 :]])
        case ast.BoolOp(op=op) | ast.BinOp(op=op) if type(op) in _OPPOSITE and running:
            yield _with(node, op=_OPPOSITE[type(op)]())
        case ast.UnaryOp(op=ast.Not() | ast.USub(), operand=operand):
            yield operand
        case ast.Call(func=ast.Name(id=name)) if name in _OPPOSITE:
            yield _with(node, func=ast.Name(_OPPOSITE[name]))
        case ast.Constant(value=bool() | int() | float() as value):
            yield ast.Constant(_other(value))
        case ast.Break() | ast.Continue():
            yield _OPPOSITE[type(node)]()
        case ast.If() | ast.IfExp() if running:
            yield _with(node, test=ast.Constant(False))
        case _ if running and _has_effect(node):
            yield ast.Pass()


def _has_effect(node: ast.AST) -> bool:
    """Whether it is a statement that changes state, and can go without leaving a name unbound."""
    match node:
        case ast.Expr(value=ast.Call()) | ast.AugAssign() | ast.Delete():
            return True
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript()]):
            return True
    return False


def _other(value: float) -> float:
    if isinstance(value, bool):
        return not value
    return value + 1 if value in (0, 1, 2) else value * 2


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy(node)
    vars(changed).update(fields)
    return changed


def _short(node: ast.AST) -> str:
    return ast.unparse(node).partition("\n")[0][:100]


def _rewritten(tree: ast.AST, change) -> str:
    class Rewriter(ast.NodeTransformer):
        def visit(self, node: ast.AST):
            return change(self.generic_visit(node))

    return ast.unparse(Rewriter().visit(tree))
