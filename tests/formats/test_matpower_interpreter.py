"""The arithmetic in .m files: what it gives, what is refused, and its limits."""

import operator
import tracemalloc

import numpy as np
import pytest

from scacopf.errors import InputError
from scacopf.formats.findings import Findings
from scacopf.formats.matpower import budget
from scacopf.formats.matpower.interpreter import Interpreter
from scacopf.formats.matpower.tokens import ScriptText

pytestmark = pytest.mark.filterwarnings("error")
A = "a = [1 2 3; 4 5 6];\n"


def evaluated(code):
    """The value of x."""
    findings = Findings()
    interpreter = Interpreter(ScriptText(code.split("\n"), "test.m"), "Save it", findings)
    interpreter.evaluate_file()
    values = interpreter.matrix("x").values
    if findings.faults:
        raise findings.error()
    return values


def written(matrix):
    return "[" + "; ".join(" ".join(map(repr, row)) for row in np.atleast_2d(matrix).tolist()) + "]"


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [-2^2, 2^-1, 2^3^2, 2^-1^2, -1 - -1, ~0 + 1]", [[-4, 0.5, 64, 0.25, 0, 2]]),
        ("x = [1 -2, 1 - 2, 1-2, (1 -2) +3]", [[1, -2, -1, -1, -1, 3]]),
        ("x = [a(1, 2) a(1) (2) -a(end) ...\n [7] + 1]", [[2, 1, 2, -6, 8]]),
        ("x = 6./a(1, :) + 2.^[0 1 2] + 1.d1", [[17, 15, 16]]),
        ("x = [1:2 + 1, 5:-2:0, 3:2, 0:0.1:0.3]", [[1, 2, 3, 5, 3, 1, 0, 0.1, 0.2, 0.3]]),
        ("x = a(:)'", [[1, 4, 2, 5, 3, 6]]),
        ("x = a(a > 2 & a ~= 6).'", [[4, 5, 3]]),
        ("x = a(end, [true false true])", [[4, 6]]),
        ("x = a([1 end], a(1, end) - 1:end)", [[2, 3], [5, 6]]),
        ("b = a(:, 1); x = b([2 1])", [[4], [1]]),
        ("x = [a, [7; 8]; [], 0:3]", [[1, 2, 3, 7], [4, 5, 6, 8], [0, 1, 2, 3]]),
        ("x = a; a(1) = 9;", [[1, 2, 3], [4, 5, 6]]),
        ("x = a; x(3, 4) = 1; x(:, 1:2) = []; x(1, :) = []", [[6, 0], [0, 1]]),
        ("x = []; x(end + 1, :) = [1 2]; x(end + 1, :) = 3", [[1, 2], [3, 3]]),
        ("x = 1; x(3) = 2", [[1, 0, 2]]),
        ("x = a > 3; x(1) = 0.5; x(find(a > 9), 1) = a([], 1)", [[0.5, 0, 0], [1, 1, 1]]),
        ("x = [sum(a) sum(sum(a)) size(a) size(a, 2) find([0 1 1])]", [[5, 7, 9, 21, 2, 3, 3, 2, 3]]),
        ("x = ones(size(a)) + zeros(2, 1)", np.ones((2, 3))),
        ("x = [round([-2.5 0.5 0.4]) sin(acos(0.6)) cos(pi) isinf(1/0)]", [[-3, 1, 0, 0.8, -1, 1]]),
        ("x = [1 || nothing, 0 && nothing, 0 | 1 & 0]", [[1, 0, 0]]),
        ("if a > 1\nx = 1\nelseif []\nx = 2\nelseif a\nif 0, x = run(3); else x = 4; end\nend", [[4]]),
        ("x = 1; if x, return, end, x = 2", [[1]]),
        ("sum = 2; x = sum * 2", [[4]]),
        (
            "define_constants; x = [PD APF ANGMIN PF COST CT_TAREALOAD CT_MODCOST_F]",
            [[3, 21, 12, 14, 5, 8, -1]],
        ),
        ("[a b c d e f g h i j k x] = idx_brch", [[14]]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_statement_means_what_it_does_in_matlab(code, expected):
    np.testing.assert_allclose(evaluated(A + code), np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("system('touch x')", ":2: .*nothing is run. Save it"),
        ("x = eval('1')", ":2: .*eval is neither"),
        ("while 1\nend", ":2: .*nothing is run"),
        ("x = 1 + ...\n@f", ":3: .*'@' is not understood"),
        ("x = (1 + 2", ":2: .*ends too early"),
        ("x = 2i", "'i' is not understood"),
        ("x = a * a'", r"linear algebra.*Write \.\*"),
        ("x = 1 / a", r"linear algebra.*Write \./"),
        ("x = a + a'", "2 by 3 and 3 by 2 do not fit"),
        ("x = a(3, 1)", "index 3 is outside a matrix of 2 by 3"),
        ("x = a(0)", "not a positive whole number"),
        ("x = a(1, 1, 1)", "one or two subscripts"),
        ("a(:, 1) = [1 2 3]", "does not fit into 2 by 1"),
        ("a(1, 1) = []", "whole rows or columns"),
        ("x = sqrt(-a)", "complex"),
        ("x = (-8)^(1/3)", "complex"),
        ("x = a(:, PD)", "PD is not defined. Put define_constants"),
        ("[b, x] = idx_other", "idx_other gives to x is not known"),
        ("[b, x] = size(a)", "only idx_bus"),
        ("x = 'text' + 1", "text"),
        ("x = [a\n1 2]", ":3: x: a row has 2 values"),
        ("x = 2 * [1 2\n3 b]", ":3: .*b is neither"),
        ("if 0\nelseif NaN\nend", ":3: .*neither true nor false"),
        ("if 1\nx = 1;", ":2: .*has no end"),
        ("s.a = 1; x = s", "s has fields"),
    ],
)
def test_anything_else_is_refused_with_its_line(code, message):
    with pytest.raises(InputError, match=message) as caught:
        evaluated(A + code)
    (fault,) = caught.value.faults
    assert fault.line and fault.remedy


HOSTILE = {
    "parentheses": ("x = " + "(" * 10**5, "nests more than 50"),
    "brackets": ("x = " + "[" * 10**5, "nests more than 50"),
    "signs": ("x = [1 " + "-" * 10**5 + "1]", "nests more than 50"),
    "blocks": ("if 1, " * 10**5, "nests more than 50"),
    "fields": ("x" + ".a" * 10**5 + " = 1", "nest more than 50"),
    "statements": ("clc;" * 10**5, "more than 10,000 statements"),
    "range": ("x = 1:1e-300:1e300", "4,000,000 elements"),
    "zeros": ("x = zeros(1e12, 0)", "4,000,000 elements"),
    "growth": ("x = 1; x(1e9, 1e9) = 1", "4,000,000 elements"),
    "outer sum": ("a = 1:1e5; x = a + a'", "4,000,000 elements"),
    "repeated indices": ("x = 1; k = ones(1, 1e5); x(k, k) = 2", "4,000,000 elements"),
    "unused copies": ("a = 1:1e5; b = [" + "a " * 10**4 + "]", "4,000,000 elements"),
    "doubling": ("x = 1;" + "x = [x x];" * 60, "4,000,000 elements"),
    "work": ("x = 1:1e5;" + "x = x + 1;" * 1000, "20,000,000 elements in all"),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_what_is_beyond_a_limit_is_refused_in_little_memory(name):
    code, message = HOSTILE[name]
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f":1: .*{message}.*the limit"):
            evaluated(code)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.slow
def test_only_formulas_count_against_the_limit_on_tokens():
    rows = budget.TOKENS // 10
    assert evaluated("k = 2; x = [" + "k 12/sqrt(4) 1d0 -4\n" * rows + "]").sum() == 5 * rows
    with pytest.raises(InputError, match="200,000 names, numbers and signs"):
        evaluated("x = 1" + "+1" * budget.TOKENS)


def test_the_deepest_formula_and_a_long_one_are_evaluated():
    depth = budget.DEPTH - 1
    assert evaluated("x = " + "[" * depth + "7" + "]" * depth) == 7
    assert evaluated("a = 1; x = " + "a(" * depth + "1" + ")" * depth) == 1
    assert evaluated("x = 0" + " + 1" * 3000) == 3000


BINARY = [
    *((1, "|", np.logical_or), (2, "&", np.logical_and), (3, "<", operator.lt), (3, ">=", operator.ge)),
    *((4, "+", operator.add), (4, "-", operator.sub), (5, ".*", operator.mul), (5, "./", operator.truediv)),
]


def formula(random, names, depth):
    """Its text, with no more parentheses than it needs; its precedence; and its value by NumPy."""

    def operand(least):
        text, level, value = formula(random, names, depth - 1)
        return (text if level >= least else f"({text})"), value

    choice = random.integers(len(BINARY) + 3) if depth else -1
    if choice < 0:
        name = random.choice(list(names))
        return name, 8, names[name]
    if choice < len(BINARY):
        level, sign, rule = BINARY[choice]
        (left, first), (right, second) = operand(level), operand(level + 1)
        blank = " " * random.integers(2)
        return f"{left}{blank}{sign}{blank}{right}", level, rule(first, second).astype(float)
    text, value = operand((6, 7, 0)[choice - len(BINARY)])
    return [(f"-{text}", 6, -value), (f"{text}.^2", 7, value**2), (f"atan({text})", 8, np.arctan(value))][
        choice - len(BINARY)
    ]


def test_random_formulas_agree_with_numpy():
    random, compared = np.random.default_rng(1), 0
    for _ in range(300):
        shapes = {"m": (2, 3), "r": (1, 3), "c": (2, 1), "s": (1, 1)}
        names = {name: random.normal(size=shape) for name, shape in shapes.items()}
        start = "".join(f"{name} = {written(value)};" for name, value in names.items())
        try:
            with np.errstate(all="raise"):
                text, _, value = formula(random, names | {"2.5": np.array([[2.5]])}, random.integers(1, 5))
        except FloatingPointError:
            continue
        for code in (text, f"[{text}]"):
            np.testing.assert_allclose(
                evaluated(f"{start} x = {code}"), value, 1e-12, strict=True, err_msg=code
            )
        compared += 1
    assert compared > 200


def subscript(random, length):
    """Its text, and the positions that it means."""
    mask = random.random(length) < 0.5
    mask[random.integers(length)] = True
    some, first = random.permutation(length)[: mask.sum()], random.integers(length)
    return [
        (":", np.arange(length)),
        (f"end - {first}", np.array([length - 1 - first])),
        (f"{first + 1}:2:end", np.arange(first, length, 2)),
        (written(some + 1), some),
        (f"{written(mask.astype(int))} == 1", np.flatnonzero(mask)),
    ][random.integers(5)]


def test_random_parts_are_read_and_written_as_by_numpy():
    random = np.random.default_rng(2)
    for _ in range(200):
        matrix = random.normal(size=random.integers(1, 6, size=2))
        (down, rows), (across, columns) = (subscript(random, length) for length in matrix.shape)
        start, part = f"a = {written(matrix)};", np.ix_(rows, columns)
        np.testing.assert_array_equal(
            evaluated(f"{start} x = a({down}, {across})"), matrix[part], strict=True
        )
        text, places = subscript(random, matrix.size)
        np.testing.assert_array_equal(evaluated(f"{start} x = a({text})").ravel(), matrix.T.ravel()[places])
        matrix[part] = matrix[part] / 4
        changed = evaluated(f"{start} x = a; x({down}, {across}) = a({down}, {across}) / 4")
        np.testing.assert_array_equal(changed, matrix, strict=True)


def test_garbage_gives_a_matrix_or_an_input_error():
    random = np.random.default_rng(3)
    values = [
        "a",
        "x",
        "end",
        ":",
        "[]",
        "0",
        "1",
        "2",
        "-1",
        "0.5",
        "1e308",
        "NaN",
        "Inf",
        "'s'",
        "{}",
        "[1 2]",
    ]
    values += ["a > 2", "a'", "zeros(0, 2)", "zeros(2, 0)", "(a(1, :) > 9)", "true", "[a; a]", "PD"]
    forms = ["x = ? ¿ ?", "x(?) = ?", "x(?, ?) = ?", "x = ¡(?)", "x = ¡(?, ?)", "x = [? ?; ?]", "x = ?:?:?"]
    forms += ["x = x(?)", "x = x(?, ?)", "if ?\nx = ?\nend", "x = [? ¿ ?]"]
    signs = ["+", "*", "/", "^", ".^", "&&", "|", ":", "=="]
    fills = {"?": values, "¿": signs, "¡": ["sum", "find", "size", "ones", "log", "round", "pi", "a"]}
    noise = [*"()[]{};,=~.'\"%\n§\v@é٣_ ", "...", "if ", "else ", " end", "function ", "idx_bus", "return"]
    refused = 0
    for _ in range(1500):
        form = "\n".join(forms[each] for each in random.integers(len(forms), size=random.integers(1, 3)))
        pieces = [fills[mark][random.integers(len(fills[mark]))] if mark in fills else mark for mark in form]
        for _ in range(random.choice([0, 0, 1, 3])):
            pieces.insert(random.integers(len(pieces) + 1), noise[random.integers(len(noise))])
        try:
            assert evaluated(f"{A}x = {values[random.choice([0, 4, 6, 16])]};\n" + "".join(pieces)).ndim == 2
        except InputError as error:
            assert all(fault.line and fault.remedy for fault in error.faults)
            refused += 1
    assert 100 < refused < 1400
