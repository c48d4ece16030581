"""What a worker takes for each outage: as measured, or else as a sample of the whole list suggests.

Outages are solved worst first, so those that happen to be measured say little about the others.
"""

import math
from statistics import fmean

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.ranking import sample

LEAST_SAMPLES = 16
"""Of fewer, one slow outage would decide the mean. So their median counts."""


class Durations:
    def __init__(self, outages: int, guess: float) -> None:
        self._sample = dict.fromkeys(sample(outages), np.nan)
        self._seconds = np.full(outages, np.nan)
        self._total, self._unmeasured = 0.0, outages
        self._guess = self.typical = guess
        self.is_guess = True

    def stands_for_others(self, outage: int) -> bool:
        return outage in self._sample

    def measured(self, outage: int) -> float | None:
        return None if math.isnan(seconds := self._seconds.item(outage)) else seconds

    def add(self, outage: int, seconds: float) -> None:
        earlier = self.measured(outage)
        self._unmeasured -= earlier is None
        self._total += seconds - (earlier or 0.0)
        self._seconds[outage] = seconds
        if outage in self._sample:
            self._sample[outage] = seconds
            known = [each for each in self._sample.values() if each >= 0]
            self.is_guess = len(known) < min(LEAST_SAMPLES, len(self._sample))
            if len(known) < LEAST_SAMPLES:
                self.typical = sorted([self._guess, *known])[len(known) // 2]
            else:
                self.typical = sum(known) / len(known)

    @property
    def total(self) -> float:
        return self._total + self._unmeasured * self.typical

    @property
    def hopeful(self) -> float:
        """One collapse in the sample can multiply `typical`. This leaves the sample's slowest out."""
        known = sorted(each for each in self._sample.values() if each >= 0)
        if len(known) < LEAST_SAMPLES:
            return self.typical
        return min(fmean(known[:-1]), self._total / (len(self._seconds) - self._unmeasured))

    @property
    def unmeasured_share(self) -> float:
        return self._unmeasured / max(len(self._seconds), 1)

    def each(self) -> Floats:
        return np.where(np.isnan(self._seconds), self.typical, self._seconds)
