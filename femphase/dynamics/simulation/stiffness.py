"""The choice between the explicit and the exponential scheme, for one batch of paths.

It rests on counts of steps and never on the clock, so a seed always gives the same digits.
"""

from femphase.model.compiled.lanes import Lanes

# The exponential scheme has this many steps to show a gain: enough to lengthen its step a millionfold.
_TRIAL_STEPS = 24
# After a trial that failed, the next one waits this many times as long.
_BACK_OFF = 4
# What the exponential scheme has saved pays for up to this many dearer steps, as during a spike.
_MOST_CREDIT = 5000


class SchemeChoice:
    def __init__(self, dim: int, is_stiff: bool | None = None) -> None:
        """If it is known whether the model `is_stiff`, the choice is made once and for all."""
        self.is_explicit, self._is_fixed = not is_stiff, is_stiff is not None
        # Of an exponential step, in explicit ones. Its matrix products grow with the cube.
        self._cost = 2 + dim**3 / 12
        self._patience = self._waiting = _TRIAL_STEPS * self._cost
        self._credit = self._steps_so_far = 0.0
        self.work = 0.0  # of all paths, in explicit steps

    @property
    def steps_to_review(self) -> float:
        return max(_TRIAL_STEPS, self._steps_so_far / 2)

    def review(self, lanes: Lanes) -> None:
        """The lanes have counted their steps, and those that the model's rates demand of an
        explicit scheme.
        """
        steps, demanded = lanes["recent_steps"].mean(), lanes["explicit_steps"].mean()
        lanes.update({"recent_steps": 0, "explicit_steps": 0})
        self._steps_so_far += steps
        self.work += steps * lanes.count * (1 if self.is_explicit else self._cost)
        if self._is_fixed:
            return
        if self.is_explicit:
            self._waiting -= demanded
            if self._waiting <= 0:
                self.is_explicit, self._credit, self._steps_so_far = False, self._cost * _TRIAL_STEPS, 0
        else:
            self._credit = min(self._credit + demanded - self._cost * steps, self._cost * _MOST_CREDIT)
            if self._credit > 2 * self._cost * _TRIAL_STEPS:
                self._patience = self._cost * _TRIAL_STEPS
            elif self._credit < 0:
                self._patience *= _BACK_OFF
                self.is_explicit, self._waiting = True, self._patience
