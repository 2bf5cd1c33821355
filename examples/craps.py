"""A game of craps: the chance of winning, and how long it takes."""

import random

import fastmc as mc

CHANCE, ROLLS = 244 / 495, 557 / 165


def roll():
    return random.randint(1, 6) + random.randint(1, 6)


def game():
    point, rolls = roll(), 1
    if point in (2, 3, 7, 11, 12):
        return {"won": point in (7, 11), "rolls": rolls}
    while True:
        total, rolls = roll(), rolls + 1
        if total in (7, point):
            return {"won": total == point, "rolls": rolls}


if __name__ == "__main__":
    run = mc.simulate(game, 10**6, rng=0)
    print(run)
