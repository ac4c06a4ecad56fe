"""How the marks of matrix notation are spelt: as plain text, in LaTeX and in MathML."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import ClassVar

import sympy as sp
from sympy.printing.pretty.pretty_symbology import greek_unicode

from gascompile.derivation import printing


class Text:
    """ASCII, so that it suits any terminal and a docstring. Dots mark what is element by element,
    as in MATLAB."""

    stacks = False  # whether a fraction has its parts above each other
    signs: ClassVar[dict[str, str]] = {"times": " ", "minus": "-", ",": ", "}

    def symbol(self, name: str, role: str = "") -> str:
        return name

    def number(self, digits: str) -> str:
        return digits

    def sign(self, mark: str) -> str:
        return self.signs.get(mark, f" {mark} ")

    def parentheses(self, x: str) -> str:
        return f"({x})"

    def fraction(self, above: str, below: str) -> str:
        return f"{above}/{below}"

    def power(self, base: str, exponent: str, is_each: bool = False) -> str:
        return f"{base}{'.' * is_each}^{exponent}"

    def transposed(self, x: str) -> str:
        return f"{x}'"

    def indexed(self, x: str, index: str) -> str:
        return f"{x}[{index}]"

    def call(self, name: str, *arguments: str) -> str:
        return name + self.parentheses(self.sign(",").join(arguments))

    def cases(self, cases: Sequence[tuple[str, str | None]]) -> str:
        parts = (x if test is None else f"{x} if {test}" for x, test in cases)
        return self.parentheses(" else ".join(parts))


class Latex(Text):
    stacks = True
    signs: ClassVar[dict[str, str]] = {
        **{"times": r" \, ", "minus": "-", ",": ", ", ".*": r" \odot ", "./": r" \oslash "},
        **{"<=": r" \le ", ">=": r" \ge ", "==": " = ", "!=": r" \ne "},
        **{"and": r" \wedge ", "or": r" \vee "},
    }
    _calls: ClassVar[dict[str, str]] = {
        "sqrt": r"\sqrt{%s}",
        "abs": r"\left|%s\right|",
        "logdet": r"\log\left|%s\right|",
        "loggamma": r"\log\Gamma\left(%s\right)",
        "I": "I_{%s}",
        "ones": r"\mathbf{1}_{%s}",
        "indicator": r"\mathbf{e}_{%s}",
        "stack": r"\left(%s\right)^{\top}",
    }

    def symbol(self, name: str, role: str = "") -> str:
        if role == "change":
            return rf"\mathrm{{d}}{self.symbol(name[1:])}"
        if head := {"score": r"\nabla", "information": r"\mathcal{I}"}.get(role):
            owner = name.partition("_")[2].strip("_")
            return f"{head}_{{{self.symbol(owner)}}}" if owner else head
        return printing.latex(sp.Symbol(name))

    def number(self, digits: str) -> str:
        return {"pi": r"\pi", "inf": r"\infty", "nan": r"\mathrm{NaN}"}.get(digits, digits)

    def parentheses(self, x: str) -> str:
        return rf"\left({x}\right)"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str, is_each: bool = False) -> str:
        mark = r"\odot " * is_each
        return f"{{{base}}}^{{{mark}{exponent}}}"

    def transposed(self, x: str) -> str:
        return self.power(x, r"\top")

    def indexed(self, x: str, index: str) -> str:
        return f"{{{x}}}_{{{index}}}"

    def call(self, name: str, *arguments: str) -> str:
        if name in self._calls:
            return self._calls[name] % ", ".join(arguments)
        return super().call(r"\operatorname{%s}" % name.replace("_", r"\_"), *arguments)  # noqa: UP031

    def cases(self, cases: Sequence[tuple[str, str | None]]) -> str:
        otherwise = r"\text{otherwise}"
        rows = r" \\ ".join(f"{x} & {test or otherwise}" for x, test in cases)
        return rf"\begin{{cases}} {rows} \end{{cases}}"


def _tag(tag: str, *parts: str) -> str:
    return f"<{tag}>{''.join(f'<mrow>{part}</mrow>' for part in parts)}</{tag}>"


class MathML(Text):
    stacks = True
    signs: ClassVar[dict[str, str]] = {
        **{"minus": "&minus;", "-": "&minus;", ".*": "&odot;", "./": "&osol;"},
        **{"<=": "&le;", ">=": "&ge;", "==": "=", "!=": "&ne;", "and": "&and;", "or": "&or;"},
    }

    def symbol(self, name: str, role: str = "") -> str:
        if role == "change":
            return f'<mi mathvariant="normal">d</mi>{self.symbol(name[1:])}'
        stem, _, rest = name.partition("_")
        marks = {"score": "&nabla;", "information": "&Iscr;"}
        head = f"<mi>{marks.get(role) or greek_unicode.get(stem) or html.escape(stem)}</mi>"
        return self.indexed(head, self.symbol(rest)) if rest else head

    def number(self, digits: str) -> str:
        marks = {"pi": "&pi;", "inf": "&infin;"}
        return f"<mn>{marks.get(digits, digits)}</mn>"

    def sign(self, mark: str) -> str:
        if mark == "times":
            return '<mspace width="0.2em"></mspace>'
        return f"<mo>{self.signs.get(mark) or html.escape(mark)}</mo>"

    def parentheses(self, x: str) -> str:
        return f"<mrow><mo>(</mo>{x}<mo>)</mo></mrow>"

    def fraction(self, above: str, below: str) -> str:
        return _tag("mfrac", above, below)

    def power(self, base: str, exponent: str, is_each: bool = False) -> str:
        return _tag("msup", base, self.sign(".*") * is_each + exponent)

    def transposed(self, x: str) -> str:
        return self.power(x, "<mo>&top;</mo>")

    def indexed(self, x: str, index: str) -> str:
        return _tag("msub", x, index)

    def call(self, name: str, *arguments: str) -> str:
        if name == "sqrt":
            return _tag("msqrt", *arguments)
        return super().call(f'<mi mathvariant="normal">{html.escape(name)}</mi>', *arguments)

    def cases(self, cases: Sequence[tuple[str, str | None]]) -> str:
        rows = (_tag("mtd", x) + _tag("mtd", test or "<mi>otherwise</mi>") for x, test in cases)
        return f"<mrow><mo>{{</mo><mtable><mtr>{'</mtr><mtr>'.join(rows)}</mtr></mtable></mrow>"
