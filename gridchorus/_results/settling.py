"""Decides whether a signal has come to rest, or only happens to be near its target when the trace ends."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridchorus._results.table import Floats

HORIZON = 5
"""A trend is followed on for this many times the span that is judged."""
_WINDOWS, _SAMPLES, _MODES = 4, 60, 8
_STAYS = 0.1
"""A signal must stay within its tolerance for this part of the span, or for a second if that is less."""
_UNDIMINISHED = 0.9
"""A swing that keeps this part of its size is not dying away."""
_ROUNDING = 1e-4
"""Movement below this part of the tolerance is never a trend."""


def will_leave(error: Floats, ahead: float) -> bool:
    """Returns whether a signal's trend takes it beyond ±1, given `ahead` times its length in which to go on.

    `error` has a row for each tick and a column for each signal, in units of its tolerance. It is cut into
    four windows. A trend is a mean that moves one way, or a swing that grows evenly, through all four.
    """
    if (size := len(error) // _WINDOWS) < 1:
        return False
    windows = error[-size * _WINDOWS :].reshape(_WINDOWS, size, -1)
    rows, more = windows.reshape(_WINDOWS * size, -1), ahead * _WINDOWS
    powers = np.vander(np.linspace(-1, 1, len(rows)), 3)
    rest = rows - powers @ np.linalg.lstsq(powers, rows, rcond=None)[0]
    steps, swings = np.diff(windows.mean(axis=1), axis=0), rest.reshape(windows.shape).std(axis=1)
    with np.errstate(all="ignore"):
        noise = rest.std(axis=0)
        one_way = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
        # A last step that is out of line with the two before is a new disturbance, and no trend.
        smooth = abs(steps[2]) < 1.2 * np.maximum(abs(steps[1]), steps[1] ** 2 / abs(steps[0]))
        drifts = one_way & smooth & (abs(steps.sum(axis=0)) > np.maximum(2 * noise, _ROUNDING))
        # The steps go on shrinking as they last did, which is exact for an exponential and for a ramp.
        # Noise gets the benefit of the doubt, or it could make the end of a decay look like a ramp.
        ratio = ((abs(steps[-1]) - noise / 2) / abs(steps[-2])).clip(0, 1 - 1e-9)
        drifted = windows[-1].mean(axis=0) + steps[-1] * ratio * (1 - ratio**more) / (1 - ratio)
        runs_away = _grows_beyond(abs(steps), more)
        return bool((drifts & ((abs(drifted) > 1) | runs_away) | _grows_beyond(swings, more)).any())


def _grows_beyond(sizes: Floats, more: float) -> Any:
    """Returns for each column whether it grows by an even factor that takes it past 1 in `more` rows."""
    growth = np.diff(np.log(sizes), axis=0)
    even = growth.min(axis=0) > np.maximum(growth.max(axis=0) / 2, 0.02)
    return even & (sizes[-1] > _ROUNDING) & (np.log(sizes[-1]) + growth.mean(axis=0) * more > 0)


def keeps_swinging(values: Floats) -> bool:
    """Returns whether a column, in units of its tolerance, moves as far in its second half as before."""
    first, second = (np.ptp(half, axis=0) for half in np.array_split(values, 2))
    return bool(((second > 1) & (second > _UNDIMINISHED * first)).any())


def settling_time(time: Floats, error: Floats) -> float | None:
    """Returns the time from which `error`, in units of its tolerance, stays within ±1; None if it may not."""
    excess = abs(error) - 1
    outside = np.flatnonzero(excess > 0)
    first, settled = 0, 0.0
    if outside.size:
        if (first := outside[-1] + 1) == len(time):
            return None
        settled = float(np.interp(0, -excess[first - 1 : first + 1], time[first - 1 : first + 1]))
        if time[-1] - settled < min(_STAYS * time[-1], 1.0) or _between_swings(excess, outside):
            return None
    if _ramps(half := error[len(error) // 2 :]) or _forecast_leaves(half, 2 * HORIZON):
        return None
    stay = error[first:, None]
    for tail in (stay, stay[len(stay) // 2 :]):
        if will_leave(tail, HORIZON * len(error) / len(tail)):
            return None
    return settled


def _ramps(half: Floats) -> bool:
    """Returns whether the second half of a span moves steadily under its ripple, fast enough to matter."""
    if (size := len(half) // _WINDOWS) < 1:
        return False
    steps = np.diff(half[-size * _WINDOWS :].reshape(_WINDOWS, size).mean(axis=1))
    mean = steps.mean()
    steady = abs(steps - mean).max() < abs(mean) / 3 and abs(steps[-1]) > _UNDIMINISHED * abs(steps[0])
    return bool(steady and abs(half[-size:].mean() + mean * 2 * HORIZON * _WINDOWS) > 1)


def _forecast_leaves(error: Floats, ahead: int) -> bool:
    """Returns whether a signal is a sum of a few modes which take it beyond ±1 within `ahead` of its lengths.

    Such a sum obeys a linear recurrence (Prony's method). The recurrence is believed only if, fitted to the
    first three quarters of the signal, it foretells the last.
    """
    stride = len(error) // _SAMPLES
    if stride < 1 or np.ptp(error) < _ROUNDING:
        return False
    samples, known = error[::-stride][:_SAMPLES][::-1], 3 * _SAMPLES // 4
    past = np.lib.stride_tricks.sliding_window_view(np.diff(samples[:known]), _MODES + 1)
    weights = np.linalg.lstsq(past[:, :-1], past[:, -1], rcond=1e-7)[0]
    steps = list(past[-1])
    with np.errstate(all="ignore"):
        for _ in range(_SAMPLES * (ahead + 1) - known):
            steps.append(weights @ steps[-_MODES:])
        forecast = samples[known - 1] + np.cumsum(steps[_MODES + 1 :])
        trial, beyond = np.split(forecast, [_SAMPLES - known])
        believed = abs(trial - samples[known:]).max() < 1e-3 * np.ptp(samples[known:])
        return bool(believed and (abs(beyond) > 1).any())


def _between_swings(excess: Floats, outside: NDArray[np.intp]) -> bool:
    """Returns whether a signal that still moves has been this long within before, and then left as far."""
    *earlier, last = np.split(outside, np.flatnonzero(np.diff(outside) > 1) + 1)
    stay = excess[last[-1] + 1 :]
    if not earlier or np.ptp(stay[len(stay) // 2 :]) < 0.1:
        return False
    # Swings above and below alternate and may differ in size, so the last is held against the two before.
    before = min(excess[one].max() for one in earlier[-2:])
    longest = np.diff(outside[outside >= earlier[-2:][0][-1]]).max()
    return bool(len(stay) <= longest and excess[last].max() + 1 > _UNDIMINISHED * (before + 1))
