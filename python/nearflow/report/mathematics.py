"""Equations in the syntax of a system's file, as LaTeX and as MathML."""

import ast
import re
from dataclasses import dataclass
from functools import reduce

GREEK = dict(
    zip(
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau "
            "phi chi psi omega Gamma Delta Theta Lambda Sigma Phi Psi Omega",
        ),
        "αβγδεζηθκλμνξπρστφχψωΓΔΘΛΣΦΨΩ",
        strict=True,
    )
)
TOKEN = re.compile(r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|[A-Za-z_]\w*")
SUM, PRODUCT, POWER, ATOM = range(4)
DIGITS = 5


def parse(text: str) -> ast.expr:
    """Each name gains a leading underscore, since some, such as lambda, are Python's keywords."""
    python = TOKEN.sub(lambda own: repr(float(own[0])) if own["number"] else f"_{own[0]}", text)
    return ast.parse(" ".join(python.replace("^", "**").split()), mode="eval").body


@dataclass
class Formula:
    latex: str
    mathml: str
    binding: int = ATOM

    def within(self, binding: int) -> "Formula":
        if self.binding >= binding:
            return self
        return Formula(
            rf"\left({self.latex}\right)", f"<mrow><mo>(</mo>{self.mathml}<mo>)</mo></mrow>"
        )


def joined(left: Formula, sign: tuple[str, str], right: Formula, binding: int) -> Formula:
    mathml = f"<mrow>{left.mathml}<mo>{sign[1]}</mo>{right.mathml}</mrow>"
    return Formula(f"{left.latex}{sign[0]}{right.latex}", mathml, binding)


def raised(base: Formula, power: Formula) -> Formula:
    base = base.within(ATOM)
    mathml = f"<msup>{base.mathml}{power.mathml}</msup>"
    return Formula(f"{base.latex}^{{{power.latex}}}", mathml, POWER)


def name(word: str) -> Formula:
    if parts := re.fullmatch(r"([A-Za-z]+)(?:_(\w+)|(\d+))", word):
        base, index = name(parts[1]), parts[2] or parts[3]
        own = Formula(index, f"<mn>{index}</mn>") if index.isdigit() else name(index)
        if set(index) <= set("xy"):
            own = Formula(
                index, "<mrow>" + "".join(f"<mi>{axis}</mi>" for axis in index) + "</mrow>"
            )
        return Formula(f"{base.latex}_{{{own.latex}}}", f"<msub>{base.mathml}{own.mathml}</msub>")
    if word in GREEK:
        return Formula(rf"\{word}", f"<mi>{GREEK[word]}</mi>")
    escaped = word.replace("_", r"\_")
    return Formula(word if len(escaped) == 1 else rf"\mathrm{{{escaped}}}", f"<mi>{word}</mi>")


def number(value: float) -> Formula:
    digits, _, exponent = f"{value:.{DIGITS}g}".partition("e")
    plain = Formula(digits, f"<mn>{digits}</mn>")
    if not exponent:
        return plain
    power = raised(number(10), number(int(exponent)))
    return joined(plain, (r" \times ", "×"), power, PRODUCT)


def call(function: str, arguments: list[Formula]) -> Formula:
    first = arguments[0]
    if function == "pow":
        return raised(*arguments)
    if function == "sqrt":
        return Formula(rf"\sqrt{{{first.latex}}}", f"<msqrt>{first.mathml}</msqrt>")
    if function == "abs":
        bars = f"<mrow><mo>|</mo>{first.mathml}<mo>|</mo></mrow>"
        return Formula(rf"\left|{first.latex}\right|", bars)
    inner = reduce(lambda left, right: joined(left, (", ", ","), right, SUM), arguments)
    inner = Formula(inner.latex, inner.mathml, SUM).within(ATOM)
    mathml = f"<mrow><mi>{function}</mi>{inner.mathml}</mrow>"
    escaped = function.replace("_", r"\_")
    return Formula(rf"\operatorname{{{escaped}}}{inner.latex}", mathml)


def neighbour(base: Formula, offsets: list[ast.expr]) -> Formula:
    """u[-1] is u at the site i - 1."""
    shifts = (int(ast.literal_eval(offset)) for offset in offsets)
    index = ",".join(axis + f"{by:+}" * (by != 0) for axis, by in zip("ij", shifts, strict=False))
    parts = re.sub(
        r"([ij])|(\d+)|(.)",
        lambda own: "<{0}>{1}</{0}>".format(("mi", "mn", "mo")[(own.lastindex or 1) - 1], own[0]),
        index,
    )
    return Formula(
        f"{{{base.latex}}}_{{{index}}}", f"<msub>{base.mathml}<mrow>{parts}</mrow></msub>"
    )


def formula(node: ast.expr) -> Formula:
    match node:
        case ast.Constant(value=float(value)):
            return number(value)
        case ast.Name(id=word):
            return name(word[1:])
        case ast.Subscript(value=value, slice=place):
            return neighbour(
                formula(value), place.elts if isinstance(place, ast.Tuple) else [place]
            )
        case ast.Call(func=ast.Name(id=function), args=arguments):
            return call(function[1:], [formula(argument) for argument in arguments])
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return formula(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return joined(Formula("", ""), ("-", "−"), formula(operand).within(PRODUCT), SUM)
        case ast.BinOp(left=ast.UnaryOp(op=ast.USub(), operand=left), op=ast.Mult(), right=right):
            return formula(ast.UnaryOp(ast.USub(), ast.BinOp(left, ast.Mult(), right)))
        case ast.BinOp(left=left, op=operator, right=right):
            return binary(formula(left), operator, formula(right))
    raise SyntaxError("this is no equation")


def binary(left: Formula, operator: ast.operator, right: Formula) -> Formula:
    match operator:
        case ast.Pow():
            return raised(left, right)
        case ast.Div():
            mathml = f"<mfrac>{left.mathml}{right.mathml}</mfrac>"
            return Formula(rf"\frac{{{left.latex}}}{{{right.latex}}}", mathml, PRODUCT)
        case ast.Mult():
            right = right.within(PRODUCT)
            sign = (r" \cdot ", "⋅") if right.latex[0].isdigit() else (r"\,", "&#x2009;")
            return joined(left.within(PRODUCT), sign, right, PRODUCT)
    sign = (" + ", "+") if isinstance(operator, ast.Add) else (" - ", "−")
    return joined(left, sign, right.within(PRODUCT), SUM)


def equations(variables: list[str], sides: list[str], is_map: bool) -> Formula:
    """Raises SyntaxError for text that no system's file could hold."""
    lines, rows = [], []
    for variable, side in zip(variables, sides, strict=True):
        own, right = formula(parse(variable)), formula(parse(side))
        if is_map:
            left = Formula(f"{own.latex}'", f"<msup>{own.mathml}<mo>′</mo></msup>")
        else:
            left = Formula(rf"\dot{{{own.latex}}}", f"<mover>{own.mathml}<mo>˙</mo></mover>")
        lines.append(f"  {left.latex} &= {right.latex}")
        rows.append(
            f"<p><math displaystyle='true'>{left.mathml}<mo>=</mo>{right.mathml}</math></p>"
        )
    body = " \\\\\n".join(lines)
    return Formula(f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}", "".join(rows))
