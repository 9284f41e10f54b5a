"""Estimate how much of a run is done, and how long the rest will take.

Each phase has a weight, which is its usual share of a large run. The pace is the number of seconds
that one unit of weight has taken so far. rich's own estimate would not do, since it needs a steady
stream of updates, and some long phases report nothing until they end.
"""

import threading

from boltzdiv_flows.job.progress import FIRST_PHASE, ItemAdvanced, ProgressEvent

PHASE_WEIGHTS = {
    FIRST_PHASE: 2,
    "Read": 26,
    "Check ids": 1,
    "Partition": 14,
    "Assign pools": 2,
    "Solve": 27,
    "Publish": 28,
}
DEFAULT_WEIGHT = 25  # of a phase that only some runs have, such as the search for a shared β
PRIOR_FRACTION = 0.15  # the earlier phases' pace counts as much as this fraction of the current one
MAX_ASSUMED_FRACTION = 0.9  # a phase that reports nothing is never shown as further along than this
TINY = 1e-9  # keeps a divisor above zero


class ProgressEstimate:
    """Times are seconds on any one clock. Any thread may call the methods."""

    def __init__(self, now: float) -> None:
        self.phase = FIRST_PHASE
        self._run_start = self._phase_start = now
        self._later_phases = list(PHASE_WEIGHTS)[1:]
        self._finished_weight = 0
        self._item_fractions: list[float] = []
        self._lock = threading.Lock()

    def update(self, event: ProgressEvent, now: float) -> None:
        with self._lock:
            if isinstance(event, ItemAdvanced):
                if event.item < len(self._item_fractions):
                    self._item_fractions[event.item] += event.fraction
                return
            self._item_fractions = [0.0] * event.items
            if event.phase != self.phase:
                self._finished_weight += PHASE_WEIGHTS.get(self.phase, DEFAULT_WEIGHT)
                self.phase, self._phase_start = event.phase, now
            if event.phase in self._later_phases:  # any that come before it were skipped
                del self._later_phases[: self._later_phases.index(event.phase) + 1]

    def at(self, now: float) -> tuple[float, float]:
        """The fraction of the run that is done, and the seconds that are left."""
        with self._lock:
            finished, current = self._finished_weight, PHASE_WEIGHTS.get(self.phase, DEFAULT_WEIGHT)
            later = sum(PHASE_WEIGHTS[phase] for phase in self._later_phases)
            pace = (self._phase_start - self._run_start) / max(finished, 1)
            spent, expected = now - self._phase_start, pace * current
            done = self._fraction_of_phase(spent, expected)
            # Early in a phase its own pace says little, so it is blended with the earlier pace.
            prior = PRIOR_FRACTION if finished else 0.0
            left_in_phase = (1 - done) * (spent + prior * expected) / max(done + prior, TINY)
            if finished < PHASE_WEIGHTS["Read"]:  # too little is finished to give a pace
                pace = (now - self._run_start + left_in_phase) / (finished + current)
        fraction = (finished + done * current) / (finished + current + later)
        return fraction, left_in_phase + pace * later

    def _fraction_of_phase(self, spent: float, expected: float) -> float:
        """What the phase has reported, or a guess from the clock if it reports only at its end."""
        fractions = [min(fraction, 1.0) for fraction in self._item_fractions]
        # The engine reports progress even within a single batch.
        if any(fractions) or len(fractions) > 1 or self.phase == "Solve":
            return sum(fractions) / max(len(fractions), 1)
        return min(spent / max(expected, TINY), MAX_ASSUMED_FRACTION)
