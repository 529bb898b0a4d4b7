"""Output that stays readable on a console or a pipe that is not UTF-8."""

import codecs
import io
import sys

HANDLER = "penny_locc.stand_in"
STAND_INS = {
    **dict(zip("─│├┼╭╰●▷→×–−·", r"-||+/\*>>x--*", strict=True)),
    **{"±": "+/-", "…": "...", "π": "pi", "≥": ">=", "≤": "<=", "†": "^H", "⟨": "<", "⟩": ">", "√": "sqrt"},
    **{"Φ": "Phi", "Ψ": "Psi", "Σ": "sum ", "ρ": "rho", "⊗": "(x)"},
}


def use_stand_ins() -> None:
    """Write a sign that the encoding lacks in ASCII. Other letters are escaped, so names stay distinct."""
    codecs.register_error(HANDLER, _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=HANDLER)


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    signs = error.object[error.start : error.end].translate(str.maketrans(STAND_INS))
    return signs.encode("ascii", "backslashreplace").decode(), error.end
