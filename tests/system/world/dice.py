"""The world's only source of chance."""

from random import Random


class Dice(Random):
    """Each actor has its own, so that a change to one leaves the luck of the others as it was."""

    def __init__(self, world, owner):
        super().__init__(f"{world.seed}/{owner}")
        self._world, self._owner, self._weights = world, owner, {}

    def chance(self, rate):
        return self.random() < rate

    def fault(self, name, rate):
        """Whether this fault strikes now. None does once the world is calm.

        A seed turns some faults off and makes others common, since faults that are all on hide each other.
        """
        name = f"{self._owner} {name}"
        if name not in self._weights:
            self._weights[name] = Random(f"{self._world.seed}/{name}").choice((0, 1, 1, 3))
        strikes = (
            self.chance(self._world.rates.get(name, rate * self._weights[name])) and not self._world.calm
        )
        self._world.faults[name] += strikes
        return strikes
