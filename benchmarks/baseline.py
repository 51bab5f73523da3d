"""The paper's algorithm, written plainly in torch: what the tuned path is measured against."""

import torch

DRAWS = 100


def solve(weights, means, scales, lam):
    """Algorithm 1 for mixtures [mixture, component]: every draw against every other."""
    component = torch.multinomial(weights, DRAWS, replacement=True)
    y = torch.normal(means.gather(1, component), scales.gather(1, component))
    mean = (weights * means).sum(1, keepdim=True)
    odds = 1 / (lam**2 - 1) if lam > 1 else torch.inf

    terms = torch.stack([y - mean, torch.ones_like(y)], 2) / DRAWS
    above = (y.unsqueeze(1) - y.unsqueeze(2)).gt_(0)  # [mixture, threshold, draw]

    def kappa(w):
        moment, mass = (w @ terms).unbind(2)
        return mean + moment / (odds + mass)

    lower, upper = kappa(above.mT).amin(1), kappa(above).amax(1)
    return lower, upper


def solve_in_batches(parts, lam, batch):
    return [
        solve(*chunk, lam) for chunk in zip(*(part.split(batch) for part in parts), strict=True)
    ]


def sweep(members, x, doses, lambdas, batch):
    """The whole network again for each member, dose and Λ. `members` are networks of one."""
    averages = []
    for network in members:
        for dose in doses:
            for lam in lambdas:
                t = torch.full_like(x[:, :1], dose)
                density = network.at_own_doses(network.embed(x), t, location=0 * t)
                logits, means, scales = (part[0, 0].T.contiguous() for part in density)
                bounds = solve_in_batches((logits.softmax(1), means, scales), lam, batch)
                averages.append([torch.cat(side).mean() for side in zip(*bounds, strict=True)])
    return averages
