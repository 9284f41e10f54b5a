"""Make comparisons and rounding work on 15 significant digits, as a spreadsheet does.

In binary, 1.15 * 1300 is 1494.9999999999998. That is harmless in an amount, but it decides
`1495 <= 1.15 * 1300` and `floor(1.15 * 1300)`. So each operation whose result can jump is rewritten
to ignore an error beyond the 15th digit. Other arithmetic is left as it is.

A whole number of over 15 digits, such as an id, may not fit a DOUBLE. It is read again from its text.

The functions below take a node whose children are already rewritten, and the `original` of that node.
"""

from decimal import Decimal

from boltzdiv_flows.scenario import syntax
from boltzdiv_flows.scenario.column_use import Columns, cast_type, is_branch, is_long_number
from boltzdiv_flows.scenario.syntax import Node, children, fill, operation, walk, with_children

ROUNDINGS = {"round", "round_even", "roundbankers", "trunc", "floor", "ceil", "ceiling", "sign"}
QUOTIENTS, REMAINDERS = {"//", "divide", "fdiv"}, {"%", "mod", "fmod"}
# Like comparisons and casts, these give the same result for whole numbers of any type.
WHOLE_OPERATIONS = {"+", "-", "//", "%", "mod", "abs", "min", "max", "greatest", "least", "nullif"}

ROUNDED = "round(x, (14 - floor(log10(least(greatest(scale, 1e-290), 1e14))))::INTEGER)"
# Only an error next to a multiple of 0.5 matters. Testing for one is much faster than rounding.
ROUNDED_IF_NEEDED = f"""CASE WHEN abs(2 * x - round(2 * x)) BETWEEN 1e-300 AND 2e-14 * scale
    THEN {ROUNDED} ELSE x END"""
# How the rounding errors of a and b carry over to their product and their quotient.
SCALES = {"*": "greatest(scale_a * b, a * scale_b)", "/": "greatest(scale_a, a * scale_b / b) / b"}


def with_precision(tree: Node, columns: Columns) -> Node:
    """A copy of the tree in which each comparison or rounding of a DOUBLE is rewritten."""
    operands = [part for node, _ in walk(tree) for part in _jump_operands(node)]
    types = syntax.result_types(operands, columns)
    doubles = {id(part) for part, kind in zip(operands, types, strict=False) if kind == "DOUBLE"}

    def rewrite(node: Node, original: Node) -> Node:
        own_doubles = doubles & set(map(id, _jump_operands(original)))
        is_double = [id(part) in own_doubles for part in children(original)]
        if not any(is_double):
            return fill("trunc(x)", x=node) if operation(node) == "//" else node
        if node["class"] == "WINDOW":  # so that equal sort keys tie
            pairs = zip(children(node), is_double, strict=True)
            keys = [fill(ROUNDED, x=x, scale=_size(x)) if is_key else x for x, is_key in pairs]
            return with_children(node, keys)
        if operation(node) in QUOTIENTS | REMAINDERS:
            rewritten = _division(node, original)
        else:
            rewritten = (_comparison if _is_comparison(node) else _rounding)(node, original)
        return _exact_if_long(rewritten, original, columns)

    return syntax.transform(tree, rewrite)


def _jump_operands(node: Node) -> list[Node]:
    """The operands in which a tiny error can change the node's result."""
    parts = list(children(node))
    if node["class"] == "WINDOW":
        return [key for key in syntax.window_keys(node) if key["class"] != "COLUMN_REF"]
    if node["class"] == "COMPARISON" and syntax.constant(parts[1]) == "0" and not _has_sum(node):
        return []  # only a sum can turn 0 into a tiny number
    if _is_comparison(node) or operation(node) in QUOTIENTS | REMAINDERS:
        return parts
    is_rounding = operation(node) in ROUNDINGS or cast_type(node) in ("INTEGER", "DECIMAL")
    return parts[:1] if is_rounding else []


def _is_comparison(node: Node) -> bool:
    return operation(node).startswith("COMPARE_") or operation(node) == "nullif"


def _comparison(node: Node, original: Node) -> Node:
    """Replace the first operand by the one that it equals to 15 digits, if there is one."""
    (first, *others), (plain_first, *plain_others) = children(node), children(original)
    if len(others) > 2 and all(map(syntax.constant, others)):  # a long IN list
        return with_children(node, [fill(ROUNDED, x=first, scale=_scale(plain_first)), *others])
    value = first
    for other, plain_other in zip(others, plain_others, strict=True):
        is_equal = _is_equal((first, plain_first), (other, plain_other))
        value = fill("CASE WHEN c THEN b::DOUBLE ELSE a::DOUBLE END", a=value, b=other, c=is_equal)
    return with_children(node, [value, *others])


def _is_equal(a: tuple[Node, Node], b: tuple[Node, Node]) -> Node:
    limit = syntax.constant(b[0], "INTEGER") or syntax.constant(b[0], "NUMERIC")
    if limit and not _has_sum(a[1]):  # the usual case, in which the last digit's place is known
        half_digit = 0.5 * 10.0 ** min(Decimal(limit).adjusted() - 14, 0) if float(limit) else 0
        return fill(f"abs(a::DOUBLE - b::DOUBLE) < {half_digit:e}", a=a[0], b=b[0])
    return fill("gap = 0", gap=_rounded("a::DOUBLE - b::DOUBLE", a=a, b=b))


def _division(node: Node, original: Node) -> Node:
    """Treat a as a whole multiple of b if it is one to 15 digits."""
    a, b = zip(children(node), children(original), strict=True)
    gap = _rounded("a - b * round(a / b)", a=a, b=b)
    results = "0 ELSE x" if operation(node) in REMAINDERS else "round(a / b) ELSE trunc(x)"
    return fill(f"CASE WHEN gap = 0 THEN {results} END", gap=gap, a=a[0], b=b[0], x=node)


def _rounding(node: Node, original: Node) -> Node:
    """To round to n decimals, shift the point first: 1.005 * 100 is 100.5 to 15 digits."""
    (x, *rest), plain = children(node), next(children(original))
    if cast_type(node) == "DECIMAL":
        sizes = rest[0]["children"]  # DECIMAL(9) has no decimals, and a bare DECIMAL has three
        places = sizes[1] if sizes[1:] else fill("0" if sizes else "3")
        calls = (syntax.call("round", value, places) for value in (x, plain))
        return with_children(node, [_rounding(*calls), *rest])
    if cast_type(node) or not rest:
        return with_children(node, [_rounded("x", x=(x, plain)), *rest])
    shifted = _rounded("x * 10 ** n", x=(x, plain), n=(rest[0], rest[0]))
    return fill("round(x / 10 ** n, n)", x=with_children(node, [shifted, fill("0")]), n=rest[0])


def _exact_if_long(node: Node, original: Node, columns: Columns) -> Node:
    """In a row whose numbers are whole, and one of them long, compute with 128-bit integers."""
    nodes = [each for each, _ in walk(original)]
    used = [columns[name] for name in map(syntax.column_name, nodes) if name]
    numbers = {column.alias: column.digits for column in used if column.digits}
    functions = {operation(one) for one in nodes if "arguments" in one}
    if not numbers or not functions <= WHOLE_OPERATIONS:
        return node
    if _is_comparison(original) and len(used) < 2 and not any(map(is_long_number, nodes)):
        return node
    exact = {
        alias: fill(rf"""coalesce(TRY_CAST(regexp_extract({digits}, '^\s*-?\d{{16,}}\s*$') AS HUGEINT),
            TRY_CAST({alias} AS HUGEINT))""")
        for alias, digits in numbers.items()
    }
    is_long = " OR ".join(f"abs({alias}) BETWEEN 1e15 AND 1e38" for alias in numbers)
    are_whole = " AND ".join(f"({alias} = trunc({alias})) IS NOT FALSE" for alias in numbers)
    template = f"CASE WHEN ({is_long}) AND {are_whole} THEN exact ELSE x END"
    return fill(template, exact=syntax.substitute(original, exact), x=node)


def _rounded(template: str, **operands: tuple[Node, Node]) -> Node:
    """The template's value to 15 digits. Each operand is given as rewritten, and as it was."""
    value = fill(template, **{name: pair[0] for name, pair in operands.items()})
    plain = fill(template, **{name: pair[1] for name, pair in operands.items()})
    # The faster form repeats the value, so in nested calls the SQL would grow exponentially.
    return fill(ROUNDED_IF_NEEDED if value == plain else ROUNDED, x=value, scale=_scale(plain))


def _scale(node: Node) -> Node:
    """The number from whose first digit the 15 are counted.

    That is the value itself, except in a sum: 100000.1 - 100000 is only as exact as its largest term.
    """
    name, parts = operation(node), list(children(node))
    if not _has_sum(node):
        return _size(node)
    if cast_type(node) == "DOUBLE":
        return _scale(parts[0])
    if name in SCALES:
        a, b = parts
        return fill(SCALES[name], a=_size(a), b=_size(b), scale_a=_scale(a), scale_b=_scale(b))
    if any(is_branch(node, part) for part in parts):
        return with_children(node, [_scale(x) if is_branch(node, x) else x for x in parts])
    sums = filter(_has_sum, parts) if name in ("abs", "greatest", "least") else ()
    terms = _terms(node) if name in ("+", "-") else sums
    return syntax.call("greatest", _size(node), *map(_scale, terms))


def _terms(node: Node) -> list[Node]:
    if operation(node) not in ("+", "-"):
        return [node]
    return [term for part in children(node) for term in _terms(part)]


def _size(node: Node) -> Node:
    """The absolute value, or NULL for a date."""
    return fill("abs(TRY_CAST(x AS DOUBLE))", x=node)


def _has_sum(tree: Node) -> bool:
    return any(operation(node) in ("+", "-") for node, _ in walk(tree))
