"""Write a script that repeats a result in MATLAB or Octave."""

import os
import re
from importlib import resources
from itertools import groupby
from pathlib import Path

from .._checks import Array
from ..models.delayed import as_pade_order
from ..models.vehicle import Vehicle
from ..numerics.quasipolynomial import Quasi
from .chain import ChainProblem, Term
from .problem import FORMAT_VERSION, SLACK, TOLERANCE, Exportable, Problem, as_problem

#: A script of one of these names could not be called, or would hide a function that MATLAB's users need.
_RESERVED = """
    break case catch classdef continue do else elseif end endfor endfunction endif endswitch endwhile for
    function global if otherwise parfor persistent return spmd switch try until while mp mpx pkg abs all angle
    any append balance bode c2d cell chol clear close conv cos damp deal det diag diff disp double eig eps
    error exit exp expm eye false feedback fft figure find hinfnorm impulse inf Inf initial inv isempty length
    linspace load log logspace lqr lsim lu margin max mean min minreal mod NaN nan norm numel nyquist ones
    pade parallel pi plot pole poly pwd qr rand rank real repmat reshape roots run save schur series sigma sin
    size sort sqrt ss step sum svd tf true version who zero zeros zpk
"""
_CALLED = re.compile(r"\b([A-Za-z]\w*)\(|feval\('(\w+)'")
_ROWS_PER_LINE = 12
_SCRIPTS = ("rational", "general", "chain")
#: ``ss(tf(...))`` may move the slow poles of a vehicle of a higher order, or with time scales further apart.
_PLAIN_ORDER, _PLAIN_STIFFNESS = 4, 1e3


def to_matlab(
    subject: Exportable,
    path: str | os.PathLike[str],
    *,
    name: str = "mixedplatoon cross-check",
    pade_order: int | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a self-contained script that checks peak gains with ``getPeakGain``, and return its path.

    Running ``check.m`` saves ``check_results.mat`` beside it, for `compare_matlab`; pasted into the command
    window, it saves that in the current folder. For one kind of HV and one of AV, the script also tries both
    sides of the stability boundary. For a ring of up to 64 vehicles it also sums chi. No case may have more
    than 2,000 states.

    Parameters
    ----------
    subject : vehicle, Cascade, Chain, Ring, Design, Synthesis, Tuning or Placement
    path : path
        Ends in ``.m``, with a name that MATLAB can call.
    name : str
        A title for the printout.
    pade_order : int
        The script holds the delays, and approximates them to this order. The default is the least, up to
        10, that keeps the peak gains within 1e-9; for a chain with connected vehicles, it is 8.
    overwrite : bool
        Replace an existing script, and let it replace its results.
    """
    script = Path(path)
    if script.suffix != ".m" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", script.stem):
        raise ValueError(f"path must end in a name that MATLAB can call, like check_1.m; got {script.name!r}")
    called = {word for kind in _SCRIPTS for match in _CALLED.findall(_template(kind)) for word in match}
    if script.stem in called | set(_RESERVED.split()):
        raise ValueError(f"{script.name} would hide MATLAB's own {script.stem}; choose another name")
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {name!r}")
    for file in (script, script.with_name(f"{script.stem}_results.mat")):
        if file.exists() and not overwrite:
            raise FileExistsError(f"{file} exists; choose another name, or pass overwrite=True (--overwrite)")

    problem = as_problem(subject)
    problem.check_size(1)
    order = problem.pade_order() if pade_order is None else as_pade_order(pade_order) * problem.delayed
    problem.check_size(order or 1)
    approximation = f"%\n% APPROXIMATION: each delay is replaced by its Pade approximant of order {order}.\n"
    fields = {
        "approximation": approximation if order else "",
        "name": _text(name),
        "tolerance": repr(TOLERANCE),
        "slack": repr(SLACK),
        "pade_order": str(order),
        "stem": script.stem,
        "case_count": str(len(problem.counts)),
        "format_version": str(FORMAT_VERSION),
        "fingerprint": problem.fingerprint(),
    }
    if isinstance(problem, ChainProblem):
        template = _template("chain")
        fields["terms"] = "\n".join(map(_term, problem.terms))
    else:
        template = _template("rational" if all(map(_is_plain, problem.vehicles)) else "general")
        fields |= _cases(problem)
    text = re.sub(r"@(\w+)@", lambda match: fields[match[1]], template)  # one pass: a name is never expanded
    with script.open("w" if overwrite else "x", encoding="ascii") as output:
        output.write(text)
    return script


def _template(kind: str) -> str:
    """A kind of script, between the opening and the closing that all share."""
    text, opening, closing = (
        resources.files(__package__).joinpath(f"{name}.m").read_text("ascii").rstrip()
        for name in (kind, "opening", "closing")
    )
    return text.replace("@opening@", opening).replace("@closing@", closing) + "\n"


def _is_plain(vehicle: Vehicle) -> bool:
    if vehicle.delayed or len(vehicle.sections) > 1 or vehicle.order > _PLAIN_ORDER:
        return False
    sizes = [abs(pole) for pole in vehicle.sections[0].poles()] or [1.0]
    return max(sizes) <= _PLAIN_STIFFNESS * min(sizes)


def _transfer_function(vehicle: Vehicle) -> str:
    num, den = (list(side[0].coefficients[::-1]) for side in vehicle.key[0])
    return f"  feval('tf', {num}, {den})"


def _cases(problem: Problem) -> dict[str, str]:
    return {
        "vehicles": "\n".join(map(_vehicle, problem.vehicles)),
        "labels": ", ".join(map(_text, problem.labels)),
        "transfer_functions": "\n".join(map(_transfer_function, problem.vehicles)),
        "row_count": str(len(problem.counts) + len(problem.windows)),
        "counts": _matrix(problem.counts),
        "windows": _matrix(problem.windows),
        "repeats": _matrix(problem.repeats[None]),
    }


def _term(term: Term) -> str:
    return f"  {term.target + 1}, {term.source + 1}, {term.delay!r}, {term.num}, {term.den}"


def _text(value: str) -> str:
    """An expression for a string, in printable ASCII. All other characters go as numbers."""
    parts = []
    for plain, characters in groupby(value, lambda character: " " <= character <= "~"):
        run = "".join(characters)
        if plain:
            parts.append("'" + run.replace("'", "''") + "'")
        else:
            parts.append(f"native2unicode(uint8({list(run.encode(errors='replace'))}), 'UTF-8')")
    return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]" if parts else "''"


def _matrix(rows: Array) -> str:
    """A few rows to a line, since a ring has thousands of windows."""
    texts = [" ".join(f"{value:.0f}" for value in row) for row in rows if row.size]
    lines = ["; ".join(texts[k : k + _ROWS_PER_LINE]) for k in range(0, len(texts), _ROWS_PER_LINE)]
    return "[" + "; ...\n  ".join(lines) + "]"


def _vehicle(vehicle: Vehicle) -> str:
    def terms(p: Quasi) -> str:
        return "{" + "; ".join(f"{delay!r}, {list(c[::-1])}" for delay, c in p) + "}"

    sections = (f"{terms(s.num)}, {terms(s.den)}, {s.cancelled}" for s in vehicle.sections)
    return "  {" + "; ...\n   ".join(sections) + "}"
