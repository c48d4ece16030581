"""What a worker takes for each outage: as measured, or else as a sample of the whole list suggests.

Outages are solved worst first, so those that happen to be measured say little about the others.
"""

from statistics import fmean

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.decomposition.ranking import sample

LEAST_SAMPLES = 16
"""Of fewer, one slow outage would decide the mean. So their median counts."""


class Durations:
    def __init__(self, outages: int, guess: float) -> None:
        self._sample = np.array(sample(outages), dtype=np.int64)
        self.stands_for_others = np.zeros(outages, dtype=bool)
        self.stands_for_others[self._sample] = True
        self._seconds = np.full(outages, np.nan)
        self._total, self._unmeasured = 0.0, outages
        self._guess = self.typical = guess
        self.is_guess = True

    def _known(self) -> list[float]:
        return [each for each in self._seconds[self._sample].tolist() if each >= 0]

    def add(self, outages: Ints, seconds: Floats) -> None:
        earlier = self._seconds[outages]
        is_new = np.isnan(earlier)
        self._unmeasured -= int(np.count_nonzero(is_new))
        self._total += float(seconds.sum() - earlier[~is_new].sum())
        self._seconds[outages] = seconds
        if self.stands_for_others[outages].any():
            known = self._known()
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
        known = sorted(self._known())
        if len(known) < LEAST_SAMPLES:
            return self.typical
        return min(fmean(known[:-1]), self._total / (len(self._seconds) - self._unmeasured))

    @property
    def unmeasured_share(self) -> float:
        return self._unmeasured / max(len(self._seconds), 1)

    def each(self) -> Floats:
        return np.where(np.isnan(self._seconds), self.typical, self._seconds)
