"""Escape users' text for any LaTeX engine, with no packages. It is never read as a command."""

import re
import unicodedata
from itertools import groupby

from adaq.base.text import plain

_ASCII = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# Each entry is a character, and then its command in math mode.
_MATHEMATICS = """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda
    μmu µmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi
    ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
    ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∙bullet •bullet ∘circ ∗ast ⋆star ★star †dagger ‡ddagger √surd
    ∞infty ∂partial ∇nabla ∑sum ∏prod ∫int ℓell ℏhbar ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee
    ≤leq ≥geq ⩽leq ⩾geq ≠neq ≈approx ≃simeq ≅cong ∼sim ≡equiv ∝propto ≪ll ≫gg ∈in ∉notin ⊂subset
    ⊆subseteq ⊃supset ⊇supseteq ∩cap ∪cup ⊕oplus ⊗otimes ⊙odot ⊥perp ⊤top ∥parallel ‖Vert ∣mid
    →to ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow
    ↦mapsto ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⋯cdots
"""
_LETTERS = "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi §S ¶P ©copyright –textendash —textemdash"
_SYMBOLS = (
    {entry[0]: f"$\\{entry[1:]}$" for entry in _MATHEMATICS.split()}
    | {entry[0]: f"\\{entry[1:]}{{}}" for entry in _LETTERS.split()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο⁄‐", "ABEZHIKMNOPTXo/-", strict=True))
    | {"−": "$-$", "°": r"$^\circ$", "′": "$'$", "″": "$''$"}
    | {"‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}"}
)
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))


def latex_text(text: object) -> str:
    r"""Escape text for LaTeX.

    >>> print(latex_text("ε₁₀ ≤ 5% é"))
    $\varepsilon$\textsubscript{10} $\leq$ 5\% \'{e}
    """
    letters = re.findall(".[\u0300-\u036f]*", unicodedata.normalize("NFC", plain(text)))
    pieces = []
    for shift, run in groupby(letters, _shift):
        inside = "".join(_letter(unicodedata.normalize("NFKC", c) if shift else c) for c in run)
        pieces.append(f"\\text{shift}script{{{inside}}}" if shift else inside)
    return "".join(pieces).replace("--", "-{}-").replace("$$", "${}$")


def _shift(letter: str) -> str:
    """Return "super" or "sub" for a raised or a lowered character."""
    tag = unicodedata.decomposition(letter[0]).partition(" ")[0]
    return tag[1:-1] if tag in ("<super>", "<sub>") else ""


def _letter(letter: str) -> str:
    """Typeset a character, with any accents that follow it."""
    if letter.isascii():
        return "".join(_ASCII.get(c, c) for c in letter)
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if (
        marks
        and set(marks) <= _ACCENTS.keys()
        and ((base.isalnum() and base.isascii()) or base in _SYMBOLS)
    ):
        latex = _letter(base)
        for mark in marks:
            latex = f"\\{_ACCENTS[mark]}{{{latex}}}"
        return latex
    if (simpler := unicodedata.normalize("NFKC", letter)) != letter:
        return latex_text(simpler)
    # XeTeX and LuaTeX can take any character from the document's font. pdfTeX shows its number.
    raw = "".join(_ASCII.get(c, c) for c in letter)
    numbers = " ".join(f"U+{ord(c):04X}" for c in letter)
    return f"\\ifdefined\\Umathcode {raw}\\else{{[}}{numbers}{{]}}\\fi{{}}"
