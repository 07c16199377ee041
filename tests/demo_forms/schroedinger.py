"""The focusing Schroedinger equation for psi = a + i b: i psi_t + psi_xx + 2 |psi|^2 psi = 0."""

from ufl import as_matrix, derivative, dx, grad, inner

fields = {"a": "C0", "b": "C0"}


def hamiltonian(psi):
    return (inner(grad(psi), grad(psi)) - inner(psi, psi) ** 2) / 2 * dx


def residual(psi, psi_t, v, p):
    i = as_matrix([[0, -1], [1, 0]])
    return inner(i * psi_t, v) * dx - derivative(hamiltonian(psi), psi)


def invariants(psi, p):
    return {"hamiltonian": hamiltonian(psi)}
