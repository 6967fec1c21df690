"""Moon in NumPy, one electron and one nucleus at a time, as docs/method.md writes it.

It shares no code with the package, and knows nothing of slots, masks or padding.
"""

import numpy as np

ROOT_2 = np.sqrt(2)


def a(x):
    return 1.7868 * x / (1 + np.exp(-x))


def softplus(x):
    return np.log1p(np.exp(x))


def gaussian(vector, raw_range):
    return np.exp(-((np.linalg.norm(vector) / softplus(raw_range)) ** 2))


def with_length(vector):
    return np.append(vector, np.linalg.norm(vector))


def rescaled(vector):
    r = np.linalg.norm(vector)
    return with_length(vector) * np.log(1 + r) / r


def psi(params, generated, charges, nuclei, columns, core_exponents, electrons, spins):
    """`columns` lists the determinant's (spin, orbital) pairs, and `spins` each electron's."""
    r, R, N, M = electrons, nuclei, range(len(electrons)), range(len(nuclei))

    def layer(name, x, prefix="embedding/"):
        return x @ params[f"{prefix}{name}/w"] + params.get(f"{prefix}{name}/b", 0)

    def relation(i, spin):
        return "same" if spins[i] == spin else "other"

    # Eq. 13 and appendix C
    def nu(x):
        return 1 + sum(gaussian(x - R[m], params["embedding/reach"]) for m in M)

    def mu(x):
        return 1 + sum(charges[m] / 2 * gaussian(x - R[m], params["embedding/reach"]) for m in M)

    # Eq. 15, between electrons and with the parameters of nucleus m
    def beta_electrons(x):
        hidden = layer("pairs/filter/hidden", np.linalg.norm(x, keepdims=True))
        decay = layer("pairs/filter/envelope", gaussian(x, params["embedding/pairs/filter/ranges"]))
        return decay * layer("pairs/filter/output", 0.4 * a(hidden))

    def beta(m, x):
        ranges, bias = generated["filter_ranges_and_bias"][:, m]
        hidden = with_length(x) @ generated["filter_weights"][0, m].reshape(4, -1) + bias
        decay = layer("filter/envelope", gaussian(x, ranges))
        return decay * layer("filter/output", 0.4 * a(hidden))

    # Eq. 18
    h_e0 = []
    for i in N:
        s = {name: np.zeros_like(params[f"embedding/pairs/{name}/b"]) for name in ("same", "other")}
        for j in set(N) - {i}:
            name, x = relation(i, spins[j]), r[i] - r[j]
            gamma = layer(f"pairs/{name}_filter", beta_electrons(x))
            s[name] += a(layer(f"pairs/{name}", rescaled(x))) * gamma
        h_e0.append(a(layer("embed", np.concatenate([s["same"], s["other"]]) / mu(r[i]))))

    # Eq. 19
    def h_en(i, m):
        z, w = generated["nucleus"][0, m], generated["nucleus_weights"][0, m].reshape(4, -1)
        return a((h_e0[i] + z + rescaled(r[i] - R[m]) @ w) / ROOT_2)

    # Eq. 14
    def gamma(name, i, m):
        return layer(name, beta(m, r[i] - R[m]))

    # Eq. 20
    h_n = {(spin, m): np.zeros_like(h_e0[0]) for spin in (0, 1) for m in M}
    for i in N:
        for m in M:
            h_n[spins[i], m] += h_en(i, m) * gamma("to_nuclei", i, m) / mu(R[m])

    # Eq. 21
    received = [sum(h_en(i, m) * gamma("to_electrons", i, m) for m in M) / nu(r[i]) for i in N]
    h_e1 = [a(layer("electron", x)) for x in received]

    # Eq. 22, with the stored matrices turned into the paper's one
    for index, b in enumerate(generated["update_bias"]):
        even, odd = (params[f"embedding/update{index}/{name}/w"] for name in ("sum", "difference"))
        w = np.vstack([even + odd, even - odd]) / 2
        h_n = {
            (spin, m): (h + a(np.concatenate([h, h_n[1 - spin, m]]) @ w + b[m])) / ROOT_2
            for (spin, m), h in h_n.items()
        }

    # Eqs. 24 and 23, and the skip of appendix C
    h = []
    for i in N:
        message = sum(h_n[spins[i], m] * gamma("diffusion", i, m) for m in M) / nu(r[i])
        mixed = a((layer("skip", h_e1[i]) + message) / ROOT_2)
        h.append((h_e1[i] + a(layer("output", mixed))) / ROOT_2)

    # Eq. 25
    def phi(k, spin, orbital, j):
        other = int(spins[j] != spin)
        w = generated[f"{relation(j, spin)}_spin_weights"][0, orbital].reshape(-1, len(h[j]))[k]
        envelope, core = 0, core_exponents[orbital]
        for m in M:
            sigma, pi_1, pi_2 = generated["envelope"][other::2, orbital, m, k]
            pi = np.tanh(pi_1) * softplus(pi_2) * (1 + core / 1.3) ** 1.5
            envelope += pi * np.exp(-softplus(sigma + core) * np.linalg.norm(r[j] - R[m]))
        return (w @ h[j] + generated["orbital_bias"][other, orbital, k]) * envelope

    # Appendix C
    jastrow = 0
    for i in N:
        hidden = a(layer("hidden2", a(layer("hidden1", h[i], "jastrow/")), "jastrow/"))
        jastrow += (params["jastrow/scale"] * layer("output", hidden, "jastrow/")).item()
        for j in range(i):
            other = int(spins[i] != spins[j])
            cusp = params["jastrow/cusp_weights"][other] * (1 / 4, 1 / 2)[other]
            alpha = softplus(params["jastrow/cusp_ranges"][other])
            jastrow -= cusp * alpha**2 / (alpha + np.linalg.norm(r[i] - r[j]))

    # Eq. 17
    return np.exp(jastrow) * sum(
        w * np.linalg.det([[phi(k, *column, j) for column in columns] for j in N])
        for k, w in enumerate(params["determinant_weights"])
    )
