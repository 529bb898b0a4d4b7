"""The probability of a right guess against rounds, learned from random starts and run on lightning."""

import time

import penny_locc as locc

NETWORK = {"parties": {"alice": {"ancillas": 1}, "bob": {"ancillas": 1}}}


def main() -> None:
    print("| States | Rounds | Value | Lightning | Bound | Bits sent | CPU time |")
    print("|---|---|---|---|---|---|---|")
    for states in ("trine", "domino", "tiles"):
        for rounds in (1, 2, 3, 4):
            start = time.process_time()
            task = locc.Discriminate(["alice", "bob"], states)
            result = locc.solve(NETWORK, task, learn={"rounds": rounds, "textbook": False})
            device = "none" if result.device is None else f"{result.device.value:.6f}"
            print(
                f"| {states} | {rounds} | {result.value:.6f} | {device} | {result.bound:.6f} | "
                f"{result.resources.bits_sent} | {time.process_time() - start:.0f} s |"
            )
