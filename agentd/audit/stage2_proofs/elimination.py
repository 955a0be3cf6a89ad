"""Elimination with Gröbner bases, for a value that is fixed while others beside it are not."""

from collections.abc import Sequence
from math import lcm
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx, fmpz_mpoly_ctx, fmpz_mpoly_vec, fmpz_poly
from gmpy2 import mpq

from agentd.audit.stage1_run.coalition_view import CoalitionView
from agentd.audit.stage1_run.symbolic_arithmetic import LinearForm
from agentd.audit.stage2_proofs.interval_solver import MOST_NODES
from agentd.audit.stage4_verdicts.verdicts import MEANINGFUL_MOVE
from agentd.query.arithmetic.exact import Exact

_HIGHEST_DEGREE = 6
# Polynomials in the basis, terms in one, and bits in a coefficient.
_LIMITS = (24, 120, 12_000)
_INDEPENDENT = 1e-6


def candidates(view: CoalitionView, rows: Sequence[int], secret: int) -> list[float] | None:
    """The values within its bounds that `secret` may have; None if no finite list was found."""
    circuit = view.circuit
    nodes = view.cone({n for row in rows for n in view.operands(view.observed, row)}, MOST_NODES)
    if nodes is None or secret not in nodes:
        return None
    # The order of elimination ends with the secret.
    secrets = sorted((n for n in nodes if circuit.is_secret[n]), key=lambda n: n == secret)
    names = [f"x{node}" for node in secrets]
    polynomials = _polynomials(view, rows, nodes, secrets, fmpq_mpoly_ctx.get(names, "lex"))
    integers = fmpz_mpoly_ctx.get(names, "lex")
    equations = []
    for polynomial in _independent(polynomials, circuit.truth[secrets], circuit.scale[secrets]):
        terms = polynomial.to_dict()
        multiple = lcm(*(int(weight.q) for weight in terms.values()))
        equations.append(integers.from_dict({k: (w * multiple).p for k, w in terms.items()}))
    if not equations:
        return None
    # Even a basis that was cut short follows from the equations.
    basis: Any = fmpz_mpoly_vec(equations, integers).buchberger_naive(limits=_LIMITS)[0]
    alone: Any = fmpz_poly(0)
    for polynomial in basis:
        if not any(degree > 0 for degree in polynomial.degrees()[:-1]):
            terms = {powers[-1]: weight for powers, weight in polynomial.to_dict().items()}
            alone = alone.gcd(fmpz_poly([terms.get(k, 0) for k in range(max(terms) + 1)]))
    if alone.degree() < 1:
        return None
    # Noise may turn a root that is nearly real, or nearly within bounds, into a true one.
    margin = MEANINGFUL_MOVE * circuit.scale[secret]
    low, high = circuit.low[secret] - margin, circuit.high[secret] + margin
    roots = (complex(root) for root, _ in alone.complex_roots())
    return sorted({r.real for r in roots if abs(r.imag) <= margin and low <= r.real <= high})


def _rational(number: Exact | float) -> fmpq:
    ratio = mpq(number)
    return fmpq(int(ratio.numerator), int(ratio.denominator))


def _polynomials(
    view: CoalitionView,
    rows: Sequence[int],
    nodes: Sequence[int],
    secrets: Sequence[int],
    ring: Any,
) -> list[Any]:
    """Of those rows that are polynomials of low degree."""
    circuit = view.circuit
    found = dict(zip(secrets, ring.gens(), strict=True))

    def read(node: int) -> Any:
        return found[node] if view.unknown[node] else ring.constant(_rational(circuit.truth[node]))

    def is_read(operands: Any) -> bool:
        return all(
            node in found if view.unknown[node] else np.isfinite(circuit.truth[node])
            for node in operands
        )

    def combined(form: LinearForm) -> Any:
        terms = (read(node) * _rational(weight) for node, weight in form.terms.items())
        return sum(terms, ring.constant(_rational(form.constant)))

    for index in nodes:
        node = circuit.nodes[index]
        if index in found or not is_read(node.operands):
            continue
        if node.form is not None:
            found[index] = combined(node.form)
        elif node.op == "mul":
            found[index] = read(node.operands[0]) * read(node.operands[1])
        elif node.op == "power" and not view.unknown[node.operands[1]]:
            exponent = circuit.truth[node.operands[1]]
            if exponent in range(_HIGHEST_DEGREE + 1):
                found[index] = read(node.operands[0]) ** int(exponent)
        if index in found and found[index].total_degree() > _HIGHEST_DEGREE:
            del found[index]
    forms = (circuit.told[row].form for row in rows)
    return [combined(form) for form in forms if is_read(form.terms)]


def _independent(polynomials: Sequence[Any], truth: Any, scales: Any) -> list[Any]:
    """Each less its true value, and only those whose gradient is clearly new.

    In exact arithmetic, a further equation could rule out a candidate by less than the noise.
    """
    point = [_rational(number) for number in truth]
    chosen: list[Any] = []
    gradients: list[Any] = []
    for polynomial in polynomials:
        slopes = [polynomial.derivative(k)(*point) for k in range(len(point))]
        gradient = scales * [float(mpq(int(slope.p), int(slope.q))) for slope in slopes]
        size = np.linalg.norm(gradient)
        if 0 < size < np.inf:
            trial = [*gradients, gradient / size]
            if np.linalg.matrix_rank(trial, _INDEPENDENT) == len(trial):
                chosen.append(polynomial - polynomial(*point))
                gradients = trial
    return chosen
