"""Tune a linear policy in the Gymnasium environment, and compare it with open loop on other seeds.

Run it from this folder:  python tune_policy.py
It writes the gains to policy.json, where `Tuned` reads them. That class is a law like any other:

    ascentloop fly lunar-ascent --set guidance.period_s=5 --seed 1 --guidance tune_policy:Tuned
"""

import argparse
import json
from pathlib import Path

import numpy as np

import ascentloop
from ascentloop.gym import ACTIONS, OBSERVATIONS, AscentEnv, PolicyLaw

WEIGHTS = Path("policy.json")
# Each gain links one action to one observation. The number is the spread that the search starts with.
GAINS = {
    ("pitch", "altitude"): 1.0,
    ("pitch", "climb_rate"): 1.0,
    ("pitch", "thrust"): 0.1,
    ("end", "downrange_speed"): 0.05,
}


def act(gains, observation):
    action = np.zeros(len(ACTIONS))
    for (output, given), gain in zip(GAINS, gains, strict=True):
        action[ACTIONS.index(output)] += gain * observation[OBSERVATIONS.index(given)]
    return action


class Tuned(PolicyLaw):
    def __init__(self, mission, nominal):
        super().__init__(mission, nominal)
        self.gains = json.loads(WEIGHTS.read_text())

    def policy(self, observation):
        return act(self.gains, observation)


def episode(env, gains, seed):
    (observation, _), total, is_over = env.reset(seed=seed), 0.0, False
    while not is_over:
        observation, reward, is_over, _, _ = env.step(act(gains, observation))
        total += reward
    return total


def tune(env, generations, population, flights):
    """Search by the cross-entropy method. A generation's candidates all fly the same seeds, which are new."""
    random, mean, spread = np.random.default_rng(0), np.zeros(len(GAINS)), np.array(list(GAINS.values()))
    for generation in range(generations):
        seeds = range(flights * generation, flights * (generation + 1))
        candidates = random.normal(mean, spread, (population, len(GAINS)))
        returns = np.array([np.mean([episode(env, gains, seed) for seed in seeds]) for gains in candidates])
        elite = candidates[np.argsort(returns)[-max(population // 4, 2) :]]
        mean, spread = elite.mean(axis=0), (spread + elite.std(axis=0)) / 2
        print(
            f"generation {generation}: median return {np.median(returns):.2f}, gains {mean.round(3)}",
            flush=True,
        )
    return mean


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--generations", type=int, default=10)
    parser.add_argument("--population", type=int, default=20, help="candidates in each generation")
    parser.add_argument("--flights", type=int, default=2, help="flights for each candidate")
    parser.add_argument("--runs", type=int, default=50, help="flights for each law in the comparison")
    parser.add_argument("--out", help="a folder for the comparison's report")
    args = parser.parse_args()

    scenario = ascentloop.load("lunar-ascent", {"guidance.period_s": 5.0})
    gains = tune(AscentEnv(scenario), args.generations, args.population, args.flights)
    WEIGHTS.write_text(json.dumps(gains.tolist()))

    laws = ["tune_policy:Tuned", "open-loop"]
    comparison = ascentloop.compare(scenario, args.runs, laws=laws, out=args.out, overwrite=True)
    for law, campaign in comparison.campaigns.items():
        error_km = np.median(campaign.figures["apsis_error_km"])
        print(f"{law}: {campaign.successes} of {campaign.runs} succeed; median apsis error {error_km:.2f} km")


if __name__ == "__main__":  # The comparison's workers import this file.
    main()
