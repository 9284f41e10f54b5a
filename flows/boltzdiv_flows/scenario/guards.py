"""Rewrite the parts of an expression in which DuckDB would accept what the user cannot mean."""

import re
import unicodedata
from collections.abc import Callable

from boltzdiv_errors import InputError
from boltzdiv_flows.scenario import limits, syntax
from boltzdiv_flows.scenario.column_use import ORDER_COMPARISONS, Columns, cast_type, is_branch
from boltzdiv_flows.scenario.syntax import Node, children, constant, fill, operation
from boltzdiv_sql.database import literal

Error = Callable[[str], InputError]

DATE_FUNCTIONS = {"strptime", "try_strptime", "make_date"}
EXTREMES = {"greatest", "least", "min", "max"}
# These give one of their arguments' values.
CHOICES = EXTREMES | {"lag", "lead", "first_value", "last_value", "nullif", "trim"}
# A guard makes its row fail by casting one of these texts, because TRY cannot contain error().
EARLY_YEAR = "a date must have a year of 1000 or more"
TOO_LONG = f"a function may build at most {limits.BUILT_LENGTH:,} characters or items"
# For each function that can build a long value: that value's length, from the arguments a, b, c and d.
LENGTHS = dict.fromkeys(["lpad", "rpad", "list_resize", "array_resize", "bitstring"], "b")
LENGTHS |= {"repeat": "b::DOUBLE * length(a::VARCHAR)", "to_base": "c", "bar": "d"}
RANGES = {"range", "generate_series"}
WIDE_FORMAT = r"%[-+ #0,.]*(\*|\d{5})|\{[^}]*:[^}]*(\{|\d{5})"


def with_guards(tree: Node, columns: Columns, error: Error) -> Node:
    def rewrite(node: Node, original: Node) -> Node:
        _check_date_constants(original, columns, error)
        column = columns.get(syntax.column_name(node))
        if column and column.type in ("DATE", "TIMESTAMP"):
            return _fail_on_early_year(node)
        if column and column.type == "VARCHAR" and original is not tree:
            return syntax.call("nfc_normalize", node)
        is_date_cast = cast_type(node) == "DATE" and not constant(node["child"])
        if is_date_cast or operation(node) in DATE_FUNCTIONS:
            return _fail_on_early_year(node)
        if node["class"] == "FUNCTION" and operation(node) in {*LENGTHS, *RANGES}:
            return _limit_length(node, columns, error)
        is_format = operation(node) in ("printf", "format") and node["arguments"]
        if is_format and re.search(WIDE_FORMAT, constant(next(children(node))) or ""):
            raise error(f"{TOO_LONG}. Give the format a smaller, fixed width.")
        return _in_category_order(node, original, columns, error)

    return syntax.transform(tree, rewrite)


def _limit_length(call: Node, columns: Columns, error: Error) -> Node:
    """Refuse a call whose constants make its result too long. Otherwise make such a row fail."""
    name, parts = operation(call), list(children(call))
    if not parts:
        return call
    arguments = dict.fromkeys("abcd", fill("1")) | dict(zip("abcd", parts, strict=False))
    template = LENGTHS.get(name, "abs(b::DOUBLE - a::DOUBLE) / abs(c::DOUBLE)")
    if name in RANGES and syntax.result_types(parts[-1:], columns) == ["INTERVAL"]:
        template = "abs(epoch(b) - epoch(a)) / abs(epoch(c))"
    length = fill(template, **arguments)
    fixed = syntax.evaluate(length) or (name == "repeat" and syntax.evaluate(arguments["b"]))
    if isinstance(fixed, int | float) and fixed > limits.BUILT_LENGTH:
        raise error(f"{TOO_LONG}, and {name}() here builds more. Give it a smaller number.")
    # The guard goes round an argument, since DuckDB computes a call on constants even if it is unused.
    failure = f"cast_to_type(('{TOO_LONG}: ' || n)::INTEGER::VARCHAR, x)"
    guarded = f"CASE WHEN n > {limits.BUILT_LENGTH} THEN {failure} ELSE x END"
    at = min(1, len(parts) - 1)
    parts[at] = fill(guarded, n=length, x=parts[at])
    return syntax.with_children(call, parts)


def _in_category_order(node: Node, original: Node, columns: Columns, error: Error) -> Node:
    """Where an ordered category is compared or sorted, cast the operands to an ENUM of its values."""
    parts, name = list(children(original)), operation(node)
    if name.startswith(ORDER_COMPARISONS) or (name in EXTREMES and node["class"] != "WINDOW"):
        shared = next(filter(None, (_categories(part, columns) for part in parts)), [])
        orders = [shared] * len(parts)
    elif node["class"] == "WINDOW":
        orders = [_categories(part, columns) for part in parts]
    else:
        return node
    operands = []
    for part, order in zip(children(node), orders, strict=True):
        values = ", ".join(literal(unicodedata.normalize("NFC", value)) for value in order)
        if order and (text := constant(part, "STRING")) and literal(text) not in values:
            raise error(f"{text!r} is not one of the ordered categories. Use one of {values}.")
        operands.append(fill(f"x::ENUM({values})", x=part) if order else part)
    return syntax.with_children(node, operands)


def _categories(node: Node, columns: Columns) -> list[str]:
    """The order of the column whose values the node gives, if it has one."""
    if name := syntax.column_name(node):
        return columns[name].categories()
    is_choice = operation(node) in CHOICES
    values = [one["expression"] for one in node["arguments"]] if is_choice else []
    values += [part for part in children(node) if is_branch(node, part)]
    return next(filter(None, (_categories(value, columns) for value in values)), [])


def _fail_on_early_year(date: Node) -> Node:
    """DuckDB reads 04/03/19 as 19 March of the year 4."""
    failure = f"('{EARLY_YEAR}: ' || x)::DATE"
    return fill(f"CASE WHEN year(x) < 1000 THEN {failure} ELSE x END", x=date)


def _check_date_constants(node: Node, columns: Columns, error: Error) -> None:
    """Refuse a constant such as '04/03/19' that is cast to a date, or stands beside one."""
    parts = list(children(node))
    for text in (constant(part, "STRING") or "" for part in parts):
        if re.match(r"\s*\d\d?[-./ ]\d\d?[-./ ]\d", text) and "strptime" not in operation(node):
            types = syntax.result_types([node] if cast_type(node) else parts, columns)
            if any(kind.startswith(("DATE", "TIMESTAMP")) for kind in types):
                raise error(f"write the date {text!r} with its year first, as DATE '2030-01-31'.")
