"""Slow, obvious integrals for one primitive shell per atom, by quadrature: no recurrence is shared with the engine.

1/r = 2/sqrt(pi) * integral of exp(-u^2 r^2) du makes each integral a product of Gaussian integrals of polynomials,
which Gauss-Hermite quadrature gives exactly; the integral over u is Gauss-Legendre.
"""

import numpy as np

from nacme.molecule.harmonics import cartesian_powers, components

X, WX = np.polynomial.hermite.hermgauss(13)
T, WT = np.polynomial.legendre.leggauss(40)
T, WT = (T + 1) / 2, WT / 2


def _assemble(shells, cartesian, tables):
    """tables[axis] is (u, power, power, ...); multiply the axes for each monomial, sum over u, and normalise."""
    out = 1.0
    for axis, table in enumerate(tables):
        powers = [np.array(cartesian_powers(shell.l))[:, axis] for shell, _ in shells]
        out = out * table[(slice(None), *np.ix_(*powers))]
    out = out.sum(axis=0)
    for shell, _ in shells:
        out = np.tensordot(out, components(shell.l, cartesian) * shell.raw_coefficients[0, 0], (0, 0))
    return out


def _pair(shells, axis):
    (a, A), (b, B) = ((shell.exponents[0], centre[axis]) for shell, centre in shells)
    return a + b, (a * A + b * B) / (a + b), np.exp(-a * b / (a + b) * (A - B) ** 2)


def _monomials(shell, axis, x):
    return (x - shell[1][axis])[..., None] ** np.arange(shell[0].l + 1)


def one_electron(shells, cartesian, nucleus=None, factors=(np.ones_like,) * 3):
    """The overlap with a polynomial factor on each axis, or the potential of a unit charge."""
    tables = []
    for axis in range(3):
        p, P, k = _pair(shells, axis)
        u2, c = (np.zeros(1), 0.0) if nucleus is None else (p * T**2 / (1 - T**2), nucleus[axis])
        x = ((p * P + u2 * c) / (p + u2))[:, None] + X / np.sqrt(p + u2)[:, None]
        scale = k * np.exp(-p * u2 / (p + u2) * (P - c) ** 2) / np.sqrt(p + u2)
        tables.append(
            np.einsum("u,n,un,una,unb->uab", scale, WX, factors[axis](x), *(_monomials(s, axis, x) for s in shells))
        )
    if nucleus is not None:
        tables[0] *= (2 * np.sqrt(p / np.pi) * WT / (1 - T**2) ** 1.5)[:, None, None]
    return _assemble(shells, cartesian, tables)


def repulsion(shells, cartesian):
    tables = []
    for axis in range(3):
        (p, P, k1), (q, Q, k2) = _pair(shells[:2], axis), _pair(shells[2:], axis)
        rho = p * q / (p + q)
        u2 = rho * T**2 / (1 - T**2)
        form = np.diag([p, q]) + u2[:, None, None] * np.array([[1, -1], [-1, 1]])
        centre = np.linalg.solve(form, np.array([p * P, q * Q]))
        unit = np.array(np.meshgrid(X, X)).reshape(2, -1)
        x = centre[:, :, None] + np.linalg.cholesky(np.linalg.inv(form)) @ unit
        scale = k1 * k2 * np.exp(-rho * T**2 * (P - Q) ** 2) / np.sqrt(np.linalg.det(form))
        parts = [_monomials(shell, axis, x[:, n // 2]) for n, shell in enumerate(shells)]
        bra = np.einsum("u,n,una,unb->uabn", scale, np.outer(WX, WX).ravel(), *parts[:2])
        tables.append(np.einsum("uabn,uncd->uabcd", bra, parts[2][..., None] * parts[3][:, :, None], optimize=True))
    tables[0] *= (2 * np.sqrt(rho / np.pi) * WT / (1 - T**2) ** 1.5)[:, None, None, None, None]
    return _assemble(shells, cartesian, tables)
