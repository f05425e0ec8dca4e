"""The paper's algorithms as printed, one trial at a time. Shares no code with the package."""

import numpy as np
from scipy.optimize import nnls


def metric(dataset, relative_alpha):
    covariance = np.cov(dataset.T)
    alpha = relative_alpha * np.linalg.norm(covariance, 2)
    inverse = np.linalg.inv(covariance + alpha * np.eye(len(covariance)))
    return inverse / np.linalg.norm(inverse, 2)


class ScipyProx:
    """Remark 3: the prox as a nonnegative least-squares problem."""

    def __init__(self, a, m, gamma):
        self.a, self.weighted = a, m / (2 * gamma)
        self.q = a.T @ a + self.weighted
        values, vectors = np.linalg.eigh(self.q)
        self.root = (vectors * values**0.5) @ vectors.T
        self.inverse_root = (vectors * values**-0.5) @ vectors.T

    def __call__(self, r, x):
        return self.minimise(self.a.T @ r + self.weighted @ x)

    def minimise(self, c):
        return nnls(self.root, self.inverse_root @ c, maxiter=100 * len(c))[0]


def q(x, y, z, m):
    weighted_first, weighted_second = m @ (x - y), m @ (y - z)
    chi, mu, nu = weighted_first @ (y - z), weighted_first @ (x - y), weighted_second @ (y - z)
    delta = mu * nu - chi**2
    if delta <= 1e-13 * mu * nu:
        return z
    if chi * nu >= delta:
        return x + (1 + chi / nu) * (z - y)
    return y + nu / delta * (chi * (x - y) + mu * (z - y))


def haugazeau(prox, m, mean, r, iterations):
    iterates = [mean]
    while len(iterates) < iterations:
        iterates.append(q(mean, iterates[-1], prox(r, iterates[-1]), m))
    return np.array(iterates)


def eapm(a, r, iterations):
    inverse = np.linalg.pinv(a)
    iterates = [inverse @ r]
    while len(iterates) < iterations:
        x = iterates[-1]
        on_cone = x.clip(0)
        on_both = on_cone - inverse @ (a @ on_cone - r)
        k = np.sum((on_cone - x) ** 2) / np.sum((on_both - x) ** 2)
        iterates.append(x + k * (on_both - x))
    return np.array(iterates)
