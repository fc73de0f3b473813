"""The paper written out plainly in NumPy, one problem at a time, and its convex problem in CVXPY.

The tests check the library against these, and the benchmark times it against them. Nothing here imports it.
Symbols have unit energy and the noise has unit power. Vectors are rows of `samples`.
"""

import cvxpy as cp
import numpy as np


def clip(x, a):
    return x * (a / np.maximum(np.abs(x), a))


def wiener(H, power):
    M = len(H)
    W = H.conj().T @ np.linalg.inv(H @ H.conj().T + M / power * np.eye(M))
    f = np.sqrt(np.sum(np.abs(W) ** 2) / power)
    return W / f, f


def psi(P, f, H, power, lam, samples):
    M, N = H.shape
    mse = np.sum(np.abs(f * H @ P - np.eye(M)) ** 2) + f**2 * M
    excess = np.maximum(np.abs(samples @ P.T) ** 2 - power / N, 0)
    return (1 - lam) * mse + lam * excess.sum(1).mean()


def dpsi_dP(P, f, H, power, lam, samples):
    x = samples @ P.T
    selected = np.abs(x) ** 2 > power / H.shape[1]
    penalty = (selected * x.conj()).T @ samples / len(samples)
    return (1 - lam) * (f**2 * H.T @ (H.conj() @ P.conj()) - f * H.T) + lam * penalty


def dpsi_df(P, f, H, lam):
    return (1 - lam) * (2 * f * (np.sum(np.abs(H @ P) ** 2) + len(H)) - 2 * np.trace(H @ P).real)


def algorithm_1(H, power, lam, samples, mu, eps):
    """L-RCE. Returns P, f and the number of steps tried."""
    P, f = wiener(H, power)
    cost, delta, steps = psi(P, f, H, power, lam, samples), np.inf, 0
    while delta > eps:
        new_P = P - mu * dpsi_dP(P, f, H, power, lam, samples).conj()
        new_f = abs(np.trace(H @ new_P).real / (np.sum(np.abs(H @ new_P) ** 2) + len(H)))
        new_cost = psi(new_P, new_f, H, power, lam, samples)
        delta, steps = abs(new_cost - cost) / cost, steps + 1
        if new_cost > cost:
            mu /= 2
        else:
            P, f, cost = new_P, new_f, new_cost
    return P, f, steps


def phi(x, f, s, H, a=0.0, rho=0.0, kappa=0.0):
    prices = rho * np.sum(np.abs(x) ** 2, -1) + kappa * np.sum(a * np.abs(x), -1)
    return np.sum(np.abs(f * x @ H.T - s) ** 2, -1) + f**2 * (len(H) + prices)


def dphi_dx(x, f, s, H):
    return f**2 * H.T @ (H.conj() @ x.conj()) - f * H.T @ s.conj()


def algorithm_3(H, s, f, a, P_wiener, mu, eps):
    """NL-RCE for one vector. Returns x and the number of steps tried."""
    x = clip(P_wiener @ s, a)
    residual = f * (H @ x) - s
    cost, err, steps, adjoint = np.vdot(residual, residual).real, np.inf, 0, H.conj().T
    while err > eps:
        new_x = clip(x - mu * f * (adjoint @ residual), a)
        new_residual = f * (H @ new_x) - s
        new_cost = np.vdot(new_residual, new_residual).real
        err, steps = np.linalg.norm(new_x - x) / np.linalg.norm(x), steps + 1
        if new_cost > cost:
            mu /= 2
        else:
            x, residual, cost = new_x, new_residual, new_cost
    return x, steps


def algorithm_2(H, power, rounds_of_samples, mu_of_f, eps):
    """NL-RCE's f, with a block of samples for each round."""
    P_wiener, f = wiener(H, power)
    a = np.sqrt(power / H.shape[1])
    for samples in rounds_of_samples:
        mu = mu_of_f(f)
        y = np.array([H @ algorithm_3(H, s, f, a, P_wiener, mu, eps)[0] for s in samples])
        f = abs(np.sum(y * samples.conj(), 1).real.mean() / (np.sum(np.abs(y) ** 2, 1).mean() + len(H)))
    return f


def convex_problem(G, a, ridge=0.0, lasso=0.0):
    """Minimise ‖Gx − s‖² + ridge ‖x‖² + lasso Σ aₙ|xₙ| over |xₙ| ≤ aₙ, with s as a parameter.

    Returns the problem, the parameter [Re s, Im s] and the variable [Re x; Im x].
    """
    M, N = G.shape
    x, s = cp.Variable((2, N)), cp.Parameter(2 * M)
    cost = cp.sum_squares(np.block([[G.real, -G.imag], [G.imag, G.real]]) @ cp.vec(x, order="C") - s)
    if ridge:
        cost += ridge * cp.sum_squares(x)
    if lasso:
        cost += lasso * cp.norm(x, 2, axis=0) @ np.broadcast_to(a, N)
    return cp.Problem(cp.Minimize(cost), [cp.norm(x, 2, axis=0) <= a]), s, x


def solve_with_clarabel(convex, symbols, **options):
    """The minimiser for each row of `symbols`."""
    problem, s, x = convex
    solutions = []
    for row in symbols:
        s.value = np.concatenate([row.real, row.imag])
        problem.solve(solver=cp.CLARABEL, **options)
        solutions.append(x.value[0] + 1j * x.value[1])
    return np.array(solutions)


def wideband_problem(G, S, a, size, leak, ridge=0.0, lasso=0.0, unused=()):
    """Wideband NL-RCE's cost without its noise term, for one OFDM symbol. G is f times the channel (K, M, N).

    The prices include f². Returns the problem and its complex variable x, (size, N).
    """
    K, _, N = G.shape
    used = [k for k in range(K) if k not in unused]
    U, outside = len(used), [k for k in range(size) if k not in used]
    frequencies = np.arange(size) - K // 2
    x = cp.Variable((size, N), complex=True)
    X = (np.sqrt(U) / size * np.exp(-2j * np.pi * np.outer(frequencies, np.arange(size)) / size)) @ x
    cost = sum(cp.sum_squares(S[k] - G[k] @ X[k]) for k in used) / U
    if outside:
        cost += leak * cp.sum_squares(X[outside]) / U
    if ridge or lasso:
        cost += (ridge * cp.sum_squares(x) + lasso * cp.sum(cp.abs(x) @ np.broadcast_to(a, N))) / size
    return cp.Problem(cp.Minimize(cost), [cp.abs(x) <= np.broadcast_to(a, (size, N))]), x
