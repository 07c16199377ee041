"""Camassa-Holm for the momentum: m_t + m u_x + (m u)_x = 0, where m is the variation of H(u)."""

from ufl import derivative, dx, split

parameters = {"alpha": 1}
fields = {"m": "C0"}
auxiliary = {"u": "C0"}


def residual(w, w_t, test, p):
    (m, u), (m_t, _), (q, r) = split(w), split(w_t), split(test)
    energy = (u**2 + p.alpha**2 * u.dx(0) ** 2) / 2 * dx
    return (q * m_t + q * m * u.dx(0) - m * u * q.dx(0) - r * m) * dx + derivative(energy, w, test)
