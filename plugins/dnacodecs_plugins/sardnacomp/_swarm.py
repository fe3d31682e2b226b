"""Particle swarm optimisation in the unit cube, with linearly falling inertia.

It uses only IEEE `+ - * /` and `random.random`, whose sequence Python keeps fixed for a seed, so
it finds the same point on every machine.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import dataclass

Point = list[float]

_COGNITIVE = _SOCIAL = 2.0
_FIRST_INERTIA, _LAST_INERTIA = 0.9, 0.4
_TOP_SPEED = 0.5


@dataclass
class _Particle:
    position: Point
    velocity: Point
    best: Point
    best_fitness: int

    def move(self, inertia: float, leader: Point, draw: Callable[[], float]) -> None:
        for axis, here in enumerate(self.position):
            speed = (
                inertia * self.velocity[axis]
                + _COGNITIVE * draw() * (self.best[axis] - here)
                + _SOCIAL * draw() * (leader[axis] - here)
            )
            self.velocity[axis] = max(-_TOP_SPEED, min(speed, _TOP_SPEED))
            self.position[axis] = max(0.0, min(here + self.velocity[axis], 1.0))

    def remember(self, fitness: int) -> None:
        if fitness > self.best_fitness:
            self.best, self.best_fitness = self.position.copy(), fitness


@dataclass(frozen=True)
class Swarm:
    particles: int
    generations: int
    seed: int

    def maximise(self, fitness: Callable[[Point], int], dimensions: int) -> Point:
        """The fittest point that any particle visits."""
        draw = random.Random(self.seed).random
        swarm = []
        for _ in range(self.particles):
            position = [draw() for _ in range(dimensions)]
            velocity = [(2 * draw() - 1) * _TOP_SPEED for _ in range(dimensions)]
            swarm.append(_Particle(position, velocity, position.copy(), fitness(position)))
        for generation in range(self.generations):
            fallen = (_FIRST_INERTIA - _LAST_INERTIA) * generation / self.generations
            leader = _global_best(swarm)
            for particle in swarm:
                particle.move(_FIRST_INERTIA - fallen, leader, draw)
                particle.remember(fitness(particle.position))
        return _global_best(swarm)


def _global_best(swarm: list[_Particle]) -> Point:
    return max(swarm, key=lambda particle: particle.best_fitness).best
