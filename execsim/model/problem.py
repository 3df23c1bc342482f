"""The standardised problem: quantity as a share of the order, cost in units of the order's price risk."""

from collections.abc import Callable, Sized
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    field_validator,
    model_validator,
)

from execsim.model.arrays import Array, read_only, sums_after
from execsim.model.settings import Integer, NonNegative, Number, Positive, Settings, SettingsError, Since, any_case

MAX_INTERVALS, MAX_MARKET_POWER = 5_000, 1_000_000
_LONGEST_PROFILE = 250_000
ROUNDING = 1e-9
"""Shares of the order that differ by less than this are the same quantity."""


def _has_weight(profile: tuple[float, ...]) -> tuple[float, ...]:
    if not 0 < sum(profile) < np.inf:
        raise ValueError("needs at least one entry above zero, and a finite sum")
    return profile


def _from_array(value: Any, check_each: Callable[[Any], tuple[float, ...]]) -> tuple[float, ...]:
    """A backtest makes a problem for every day, so a sound array is not checked entry by entry."""
    if isinstance(value, np.ndarray) and value.dtype == np.float64 and value.ndim == 1 and (value >= 0).all():
        return tuple(value.tolist())
    if isinstance(value, Sized) and len(value) > _LONGEST_PROFILE:
        raise ValueError(f"has over {_LONGEST_PROFILE:,} entries, which is the limit")
    return check_each(value)


Intervals = Annotated[Integer, Field(ge=1, le=MAX_INTERVALS)]
RiskAversion = Annotated[Number, Field(ge=0, le=1_000_000)]
Profile = Annotated[tuple[NonNegative, ...], WrapValidator(_from_array), AfterValidator(_has_weight)]
ImpactExponent = Annotated[Number, Field(ge=0.2, le=2)]
TargetCost = Annotated[Number, Field(ge=-(10**12), le=10**12)]
_CAPS: TypeAdapter[float | tuple[float, ...]] = TypeAdapter(Positive | tuple[NonNegative, ...])


class _Target(Settings):
    target_cost: TargetCost


class Problem(Settings):
    """Minimise E[C] + risk_aversion * E[max(C - target_cost, 0)] over the shares x_k left after each interval.

    A slice n = x_{k-1} - x_k adds market_power m_k v_k (n / v_k)^(1 + impact_exponent) - shock_k e sqrt(w_k) to the
    cost. v and w are the volume and variance profiles scaled to sum to one, and m is the impact profile scaled so
    that following the volume costs market_power. The exposure e is x_k for "instant" slices, which trade as their
    interval opens, and the root mean square of the holding for "worked" ones, which trade evenly through it.

    `max_slice` caps the share traded in an interval: one number, or one for each. `participation` is the order's
    share of the market's volume while it is worked; only strategies quoted as a share of volume need it.
    """

    intervals: Intervals
    market_power: Annotated[Number, Field(gt=0, le=MAX_MARKET_POWER)]
    risk_aversion: RiskAversion
    target_cost: TargetCost
    max_slice: float | tuple[float, ...] | None = None
    volume_profile: Profile | None = None
    variance_profile: Profile | None = None
    participation: Positive | None = None
    slices: Annotated[Literal["instant", "worked"], BeforeValidator(any_case), Since(2)] = "instant"
    impact_exponent: Annotated[ImpactExponent, Since(2)] = 1.0
    impact_profile: Annotated[Profile | None, Since(2)] = None

    @field_validator("max_slice", mode="before")
    @classmethod
    def _one_cap_or_many(cls, value: Any) -> Any:
        try:
            caps = None if value is None else _CAPS.validate_python(value)
            if caps is None or np.isfinite(caps).all():
                return caps
        except ValidationError:
            pass
        raise ValueError(
            f"should be a share of the order above 0, such as 0.25, or a list with one for each interval, "
            f"but is {value!r:.60}"
        )

    @model_validator(mode="after")
    def _can_be_finished(self) -> Self:
        for name in ("max_slice", "volume_profile", "variance_profile", "impact_profile"):
            entries = getattr(self, name)
            if isinstance(entries, tuple) and len(entries) != self.intervals:
                message = f"has {len(entries)} entries. Give one for each of the {self.intervals} intervals."
                raise SettingsError([(name, message)])
        if self.impact_profile and not np.array(self.impact_profile)[self.volume_shares > 0].all():
            raise SettingsError([("impact_profile", "is zero where there is volume, so trading would be free there.")])
        most = float(self.caps.sum())
        if most < 1 - ROUNDING:
            message = (
                f"the order cannot finish under this cap: at most {most:.6g} of it ({most:.2%}) could be "
                "traded. Raise max_slice or add intervals."
            )
            raise SettingsError([("max_slice", message)])
        return self

    @cached_property
    def volume_shares(self) -> Array:
        """v_k, summing to one."""
        return self._shares(self.volume_profile)

    @cached_property
    def variance_shares(self) -> Array:
        """w_k, summing to one."""
        return self._shares(self.variance_profile)

    @cached_property
    def impact_weights(self) -> Array:
        """What slice^(1 + impact_exponent) costs in each interval. Zero where there is no volume, and so no slice."""
        shares, power = self.volume_shares, np.float64(self.market_power)
        if self.impact_profile:
            power = power * np.array(self.impact_profile) / (shares @ self.impact_profile)
        return read_only(np.divide(power, shares**self.impact_exponent, out=np.zeros(len(shares)), where=shares > 0))

    @cached_property
    def caps(self) -> Array:
        """The largest slice of each interval: one without a cap, zero without volume."""
        limit = 1.0 if self.max_slice is None else np.minimum(self.max_slice, 1.0)
        return read_only(np.where(self.volume_shares > 0, limit, 0.0))

    @cached_property
    def ceilings(self) -> Array:
        """The most that may remain after each interval if the order is still to finish."""
        return read_only(np.minimum(sums_after(self.caps), 1.0))

    def _shares(self, profile: tuple[float, ...] | None) -> Array:
        weights = np.ones(self.intervals) if profile is None else np.array(profile)
        return read_only(weights / weights.sum())


def with_target(problem: Problem, target: float) -> Problem:
    """Change the target without checking the profiles again, as a backtest makes a problem for every day."""
    return problem.model_copy(update={"target_cost": _Target(target_cost=target).target_cost})
