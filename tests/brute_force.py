"""Determinants one by one, to check the CI and the overlaps against."""

import itertools

import numpy as np


def strings(n, k):
    return sorted(itertools.combinations(range(n), k), key=lambda s: s[::-1])


def excitation_matrices(n, n_alpha, n_beta):
    """E[p, q] over all determinants (alpha string, beta string)."""

    def one_spin(k):
        index = {s: i for i, s in enumerate(strings(n, k))}
        out = np.zeros((n, n, len(index), len(index)))
        for s, (p, q) in itertools.product(index, np.ndindex(n, n)):
            rest = [r for r in s if r != q]
            if q in s and p not in rest:
                new = tuple(sorted([*rest, p]))
                out[p, q, index[new], index[s]] = (-1) ** (s.index(q) + new.index(p))
        return out

    a, b = one_spin(n_alpha), one_spin(n_beta)
    return np.kron(a, np.eye(b.shape[2])) + np.kron(np.eye(a.shape[2]), b)


def hamiltonian(h, g, n_alpha, n_beta):
    e = excitation_matrices(len(h), n_alpha, n_beta)
    return (
        np.tensordot(h - np.einsum("prrq->pq", g) / 2, e, 2)
        + np.tensordot(e, np.tensordot(g, e, 2), ([0, 1, 3], [0, 1, 2])) / 2
    )


def spin_squared(n, n_alpha, n_beta):
    """S^2 = N (4 - N) / 4 - sum e_pqqp / 2."""
    exchange, total = -np.einsum("ps,qr->pqrs", np.eye(n), np.eye(n)), n_alpha + n_beta
    matrix = hamiltonian(np.zeros((n, n)), exchange, n_alpha, n_beta)
    return matrix + total * (4 - total) / 4 * np.eye(len(matrix))


def in_orthonormal_basis(expansion):
    """Each state over all determinants of the (orthonormal) basis functions."""
    orbitals, n_core = np.hstack([expansion.core, expansion.active]), expansion.core.shape[1]

    def minors(own):
        columns = [[*range(n_core), *(n_core + m for m in members)] for members in own.members.tolist()]
        return np.array(
            [[np.linalg.det(orbitals[np.ix_(r, c)]) for c in columns] for r in strings(len(orbitals), n_core + own.k)]
        )

    return (minors(expansion.alpha) @ expansion.ci @ minors(expansion.beta).T).reshape(len(expansion.ci), -1)
