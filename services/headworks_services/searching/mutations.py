"""Small random changes to one decision of a candidate, for searches that can try only a few."""

from collections.abc import Callable

import numpy as np

from headworks_services.searching.genome import Genome
from headworks_services.serving.arrays import Floats, Ints

# Changes some of the given genes of a candidate in place. Another good candidate is at hand.
Mutation = Callable[[Genome, Ints, Floats, Floats, np.random.Generator], None]


def tweak(
    genome: Genome, own: Ints, genes: Floats, other: Floats, random: np.random.Generator
) -> None:
    """Change a gene, and now and then those next to it. What is built gets half the attention."""
    built = own[(genes[own] != 0) | ~genome.is_optional[own]]
    gene = random.choice(built if len(built) and random.random() < 0.5 else own)
    near = np.intersect1d(genome.neighbours[genome.first[gene] : genome.first[gene + 1]], own)
    more = random.permutation(near)[: random.choice([0, 0, 1, 2])]
    reach, sign = 0.02 * 20 ** random.random(), random.choice([-1, 1])
    for changed in (gene, *more):
        _step(genome, changed, genes, sign * reach, random)
        sign *= random.choice([-1, 1])
    if not genes[gene] or genome.is_ordered[gene]:
        return
    # Another site or model may call for other sizes.
    for dependent in np.flatnonzero(genome.depends_on == gene):
        if dependent != gene and random.random() < 0.3:
            _step(genome, int(dependent), genes, random.normal(0, 0.3), random)


def slide(
    genome: Genome, own: Ints, genes: Floats, other: Floats, random: np.random.Generator
) -> None:
    """Move most of a set of neighbours the same way."""
    gene = random.choice(own)
    near = np.intersect1d(genome.neighbours[genome.first[gene] : genome.first[gene + 1]], own)
    share = random.choice([-1, 1]) * 0.04 * 8 ** random.random()
    for changed in (gene, *near[random.random(len(near)) < 0.8]):
        if genome.is_ordered[changed] and (genes[changed] or not genome.is_optional[changed]):
            _step(genome, changed, genes, share, random)


def cut(
    genome: Genome, own: Ints, genes: Floats, other: Floats, random: np.random.Generator
) -> None:
    """Do less of something that is built, the more likely the dearer it is."""
    built = own[genes[own] > genome.lower[own]]
    if not len(built):
        return
    values = genes[built].astype(int).clip(0, genome.costs.shape[1] - 1)
    odds = genome.costs[built, values]
    odds = odds + (odds.mean() / 10 or 1)
    gene = random.choice(built, p=odds / odds.sum())
    if genome.is_optional[gene] and random.random() < 0.6:
        genes[gene] = 0
    else:
        _step(genome, gene, genes, -0.3 * random.random(), random)


def shift(
    genome: Genome, own: Ints, genes: Floats, other: Floats, random: np.random.Generator
) -> None:
    """Swap the values of two genes that differ, if possible of neighbours."""
    built = own[genes[own] != 0]
    gene = random.choice(built if len(built) else own)
    near = genome.neighbours[genome.first[gene] : genome.first[gene + 1]]
    alike = own[(genome.upper[own] == genome.upper[gene]) & (genes[own] != genes[gene])]
    if len(partners := np.intersect1d(near, alike) if np.isin(near, alike).any() else alike):
        pair = [gene, random.choice(partners)]
        genes[pair] = genes[pair[::-1]]


def borrow(
    genome: Genome, own: Ints, genes: Floats, other: Floats, random: np.random.Generator
) -> None:
    """Take some of the values in which another good candidate differs."""
    differing = own[genes[own] != other[own]]
    if len(differing):
        count = round((len(differing) + 0.4) ** random.random())
        taken = np.roll(differing, -random.integers(len(differing)))[:count]
        genes[taken] = other[taken]


def graft(
    genome: Genome, own: Ints, genes: Floats, other: Floats, random: np.random.Generator
) -> None:
    """Take all of another good candidate's values, for genes that only work together."""
    genes[own] = other[own]


def _step(
    genome: Genome, gene: int, genes: Floats, share: float, random: np.random.Generator
) -> None:
    low, high, old = genome.lower[gene], genome.upper[gene], genes[gene]
    if not genome.is_ordered[gene]:
        count = high - low + 1
        genes[gene] = low + (old - low + random.integers(1, max(count, 2))) % count
        return
    step = share * (high - low)
    if genome.is_whole[gene]:
        step = np.sign(step) * max(round(abs(step)), 1)
    is_blocked = old == (high if step > 0 else low)
    genes[gene] = np.clip(old - step if is_blocked else old + step, low, high)


MUTATIONS: tuple[Mutation, ...] = (tweak, slide, cut, shift, borrow)
