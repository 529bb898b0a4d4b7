"""How many circuits the annealer scores, and how often a seed reaches the best known ones."""

import time

from benchmarks.cases import AB, isotropic, noisy, pairs

import penny_locc as locc
from penny_locc.learn.clifford import merit
from penny_locc.learn.clifford.circuit_annealing import Chain
from penny_locc.learn.clifford.model import model_of_links
from penny_locc.learn.clifford.population import Population
from penny_locc.learn.clifford.search import CircuitSearch

SEEDS = 5
# The least infidelity that is known, by memory and pairs.
BEST = {3: {5: 0.01546, 7: 0.009435, 9: 0.007549}, 4: {5: 0.010496, 7: 0.007606, 8: 0.006831}}


def model(copies):
    network = locc.Network.from_dict(pairs(copies, isotropic(0.9), noisy(0.01)))
    return model_of_links(network, AB, network.links, "bob")


def main():
    print("\n| qubits | circuits of up to 8 pairs scored a second, on one core |\n|---|---|")
    for width in (3, 4):
        chain = Chain(0, 1, 2_000_000, 0.08, 0.004, 8, 1, merit.FIDELITY, 0.0, -1)
        Population(width).grow(chain._replace(steps=10), model(8))  # loads the compiled code
        population, start = Population(width), time.process_time()
        population.grow(chain, model(8))
        print(f"| {width} | {population.scored / (time.process_time() - start):,.0f} |", flush=True)
    print(f"\n| memory | pairs | seeds of {SEEDS} that reach the best known value |\n|---|---|---|")
    for memory, best in BEST.items():
        reached = dict.fromkeys(best, 0)
        for seed in range(SEEDS):
            search = CircuitSearch(model(max(best)), memory, 1, merit.FIDELITY, True, seed, 1.0)
            for size, _ in zip(search.sizes, search.run(), strict=True):
                if size in best:
                    reached[size] += 1 - max(found.merit for found in search.front) < best[size] + 1e-6
        for size, count in reached.items():
            print(f"| {memory} | {size} | {count} |", flush=True)
