"""The model of demand, and a Markov chain that draws it from its posterior.

A customer buys if taste + estimate + shift >= price. The taste is a mixture of uniform
distributions, so the probability of a sale is a mixture of ramps. The estimate is a rising,
piecewise linear function of a weighted mean of the ratings. The shift holds for an episode.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from conf_gym.core.compiler import allocating

# No outcome is taken as less likely than this, so that a few odd rounds cannot rule a model out.
LEAST_PROBABILITY = 1e-3
# The scales below which an emphasis or a shift is as good as none.
LEAST_EMPHASIS, LEAST_SHIFT = 1e-3, 1e-3
BEND_SCALES = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1)
IMPOSSIBLE, TINY = -1e300, 1e-300
PROBABILITIES_AT_ONCE = 96  # a product of so many cannot underflow

# The prior, in units of the price range. A ramp's centre is normal. So is the log of its width,
# about a usual one that is normal too.
CENTRE_MEAN, CENTRE_STD = 0.25, 0.4
USUAL_LOG_WIDTH_MEAN, USUAL_LOG_WIDTH_STD = -2, 2
LOG_WIDTH_STD, LARGEST_LOG_WIDTH = 1.3, 1
UNSEEN_DECAY = 2  # that customers read n more ratings than are seen has odds of (1 + n)^-2
# Where the chain starts: ramps and estimates spread up to FIRST_REACH.
FIRST_REACH, FIRST_LOG_WIDTH = 0.5, -1.0

# A step's size is 10 to a power that is uniform over some decades, from the least up.
LEAST_STEP_POWER, STEP_DECADES = -3.3, 3
LEAST_LOG_STEP_POWER, LOG_STEP_DECADES = -1.3, 1.8
CENTRE_STEPS, EMPHASIS_STEPS = 2, 3  # how many times as far these move as a knot does
# A move is the first of its line whose number is above a uniform draw, or else the one left over.
MOVE_ATTENTION, MOVE_EMPHASES, MOVE_KNOTS = 0.03, 0.15, 0.4  # or the taste
MOVE_CENTRE, MOVE_WIDTH, MOVE_MASS = 0.3, 0.65, 0.75  # or pass mass between ramps
TILT_KNOTS, MOVE_ONE_KNOT, LIFT_KNOTS = 0.35, 0.7, 0.85  # or scale every bend
MOVE_ONE_EMPHASIS = 0.7  # or scale them all
SHIFT_MOVES = 8  # for each episode and draw

# Sums and products may be reordered, so that loops run in vector instructions. The flags are a
# dict, since they enter the cache's key and a set prints in another order in each process.
_FAST_MATH = dict.fromkeys(("reassoc", "contract", "nsz", "arcp", "nnan"), True)
compiled = partial(allocating, fastmath=_FAST_MATH, error_model="numpy")


class Demand(NamedTuple):
    """One model of demand. The first three fields have a number for each ramp."""

    centres: np.ndarray
    log_widths: np.ndarray
    log_masses: np.ndarray
    knots: np.ndarray  # the estimate at evenly spaced mean ratings. The first is 0
    emphases: np.ndarray  # a rating's weight is in proportion to 1 + its emphasis
    attention: int  # how many of the ratings have any weight


class SalesHistory(NamedTuple):
    ratings: np.ndarray  # a row for each place, newest first, and a column for each round
    prices: np.ndarray
    sold: np.ndarray  # 0 or 1
    episode_bounds: np.ndarray  # where each episode starts, and where the last one ends


class Freedom(NamedTuple):
    """What the chain may change about the weights of the ratings."""

    least_attention: int
    weighs_by_age: bool


def first_guess(ramps: int, pieces: int, places: int, attention: int) -> Demand:
    """Where the chain starts: wide ramps, and a linear estimate."""
    centres, knots = np.linspace(0, FIRST_REACH, ramps), np.linspace(0, FIRST_REACH, pieces + 1)
    return Demand(
        centres,
        np.full(ramps, FIRST_LOG_WIDTH),
        np.zeros(ramps),
        knots,
        np.zeros(places),
        attention,
    )


@compiled
def weights_of(demand: Demand) -> np.ndarray:
    weights = 1 + demand.emphases
    weights[demand.attention :] = 0
    return weights / weights.sum()


@compiled
def sale_probabilities(demand: Demand, markups: np.ndarray) -> np.ndarray:
    """The probability of a sale at each markup, which is a price less the estimate and shift."""
    probabilities = np.full(len(markups), LEAST_PROBABILITY, np.float32)
    masses = np.exp(demand.log_masses)
    scale = (1 - 2 * LEAST_PROBABILITY) / masses.sum()
    for ramp in range(len(masses)):
        width, mass = np.exp(demand.log_widths[ramp]), np.float32(scale * masses[ramp])
        top, slope = np.float32(demand.centres[ramp] + width / 2), np.float32(mass / width)
        for at in range(len(markups)):
            probabilities[at] += min(max((top - markups[at]) * slope, np.float32(0)), mass)
    return probabilities


@compiled
def log_likelihood(demand: Demand, markups: np.ndarray, sold: np.ndarray) -> float:
    probabilities, total = sale_probabilities(demand, markups), 0.0
    for at in range(len(probabilities)):
        probabilities[at] = abs(np.float32(1) - sold[at] - probabilities[at])
    # A logarithm costs far more than a product.
    for start in range(0, len(probabilities), PROBABILITIES_AT_ONCE):
        block, product = probabilities[start : start + PROBABILITIES_AT_ONCE], 1.0
        for at in range(len(block)):
            product *= block[at]
        total += np.log(product)
    return total


@compiled
def _mean_ratings(demand: Demand, ratings: np.ndarray, count: int) -> np.ndarray:
    weights, means = weights_of(demand), np.zeros(count, np.float32)
    for place in range(demand.attention):
        row, weight = ratings[place], np.float32(weights[place])
        for at in range(count):
            means[at] += weight * row[at]
    return means


@compiled
def _markups(knots: np.ndarray, means: np.ndarray, prices: np.ndarray) -> np.ndarray:
    markups, pieces = prices.copy(), len(knots) - 1
    for piece in range(pieces):
        start, rise = np.float32(piece), np.float32(knots[piece + 1] - knots[piece])
        for at in range(len(markups)):
            climbed = means[at] * np.float32(pieces) - start
            markups[at] -= rise * min(max(climbed, np.float32(0)), np.float32(1))
    return markups


@compiled
def _log_shrinkage(squares: float, count: int, least: float) -> float:
    """The density of `count` normal numbers whose common scale is log-uniform above `least`."""
    return -count / 2 * np.log(squares + count * least**2 + TINY)


@compiled
def _log_bend_prior(rises: np.ndarray) -> float:
    """Each piece's rise is Cauchy about the median one, at a common scale that is log-uniform.

    The long tails let one piece jump while the rest stay in line, as a threshold would have it.
    """
    median, density = np.sort(rises)[len(rises) // 2], 0.0
    for scale in BEND_SCALES:
        product = scale  # the median itself is not free
        for rise in rises:
            product *= scale / (scale**2 + (rise - median) ** 2)
        density += product
    return np.log(density)


@compiled
def _log_prior(demand: Demand, freedom: Freedom) -> float:
    """A vague prior in units of the price range, which favours few ramps and equal weights."""
    # Ramps tend to be alike: all narrow if customers come in groups, and all wide if not.
    usual_width, knots = demand.log_widths.mean(), demand.knots
    total = -(((usual_width - USUAL_LOG_WIDTH_MEAN) / USUAL_LOG_WIDTH_STD) ** 2) / 2
    for ramp in range(len(demand.centres)):  # normal, log-normal, and Dirichlet(1/2, ..., 1/2)
        total -= ((demand.centres[ramp] - CENTRE_MEAN) / CENTRE_STD) ** 2 / 2
        total -= ((demand.log_widths[ramp] - usual_width) / LOG_WIDTH_STD) ** 2 / 2
        total += demand.log_masses[ramp] / 2 - np.exp(demand.log_masses[ramp])
        if demand.log_widths[ramp] > LARGEST_LOG_WIDTH:
            return IMPOSSIBLE
    rises, emphases = knots[1:] - knots[:-1], 0.0
    if rises.min() < 0:
        return IMPOSSIBLE
    for emphasis in demand.emphases:
        if abs(emphasis) >= 1:
            return IMPOSSIBLE
        emphases += emphasis**2
    total += _log_bend_prior(rises) - knots[-1] ** 2 / 2
    total += _log_shrinkage(emphases, len(demand.emphases), LEAST_EMPHASIS)
    return total - UNSEEN_DECAY * np.log(1 + demand.attention - freedom.least_attention)


@compiled
def _step(rng: np.random.Generator) -> float:
    """A random step whose size spans decades, so that it needs no tuning as the data grows."""
    return rng.standard_normal() * 10 ** (LEAST_STEP_POWER + STEP_DECADES * rng.random())


@compiled
def _log_step(rng: np.random.Generator) -> float:
    return rng.standard_normal() * 10 ** (LEAST_LOG_STEP_POWER + LOG_STEP_DECADES * rng.random())


@compiled
def _pick(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@compiled
def _move_taste(demand: Demand, rng: np.random.Generator) -> None:
    centres, log_widths, log_masses = demand.centres, demand.log_widths, demand.log_masses
    ramp, other, kind = _pick(rng, len(centres)), _pick(rng, len(centres)), rng.random()
    if kind < MOVE_CENTRE:
        centres[ramp] += CENTRE_STEPS * _step(rng)
    elif kind < MOVE_WIDTH:  # widen it about one end, or about its centre
        before = np.exp(log_widths[ramp])
        log_widths[ramp] += _log_step(rng)
        centres[ramp] += (_pick(rng, 3) - 1) * (np.exp(log_widths[ramp]) - before) / 2
    elif kind < MOVE_MASS or ramp == other:
        log_masses[ramp] += _log_step(rng)
    else:  # pass mass between two ramps, which leaves demand as it was on either side of them
        before = np.logaddexp(log_masses[ramp], log_masses[other])
        log_masses[ramp] += _log_step(rng)
        excess = np.logaddexp(log_masses[ramp], log_masses[other]) - before
        log_masses[ramp] -= excess
        log_masses[other] -= excess


@compiled
def _move_knots(demand: Demand, rng: np.random.Generator) -> float:
    """Propose other knots, in place, and return the log of the move's Jacobian."""
    knots, kind, log_jacobian = demand.knots, rng.random(), 0.0
    pieces = len(knots) - 1
    knot, step = _pick(rng, pieces + 1), _step(rng)
    if kind < TILT_KNOTS or pieces == 1:  # tilt about a knot
        for other in range(pieces + 1):
            knots[other] += step * (other - knot) / pieces
    elif kind < MOVE_ONE_KNOT:
        knots[knot] += step
    elif kind < LIFT_KNOTS:  # lift all from a knot on
        for other in range(knot, pieces + 1):
            knots[other] += step
    else:  # scale every bend
        log_factor = rng.standard_normal()
        for other in range(1, pieces):
            line = knots[-1] * other / pieces
            knots[other] = line + (knots[other] - line) * np.exp(log_factor)
        log_jacobian = (pieces - 1) * log_factor
    first = knots[0]
    for other in range(pieces + 1):
        knots[other] -= first
    for ramp in range(len(demand.centres)):
        demand.centres[ramp] += first
    return log_jacobian


@compiled
def _move_emphases(demand: Demand, rng: np.random.Generator) -> float:
    """Propose other emphases, in place, and return the log of the move's Jacobian."""
    emphases = demand.emphases
    if rng.random() < MOVE_ONE_EMPHASIS:
        emphases[_pick(rng, len(emphases))] += EMPHASIS_STEPS * _step(rng)
        return 0.0
    log_factor = rng.standard_normal()
    for place in range(len(emphases)):
        emphases[place] *= np.exp(log_factor)
    return len(emphases) * log_factor


@compiled
def advance(
    demand: Demand,
    ratings: np.ndarray,
    prices: np.ndarray,
    sold: np.ndarray,
    freedom: Freedom,
    moves: int,
    rng: np.random.Generator,
) -> Demand:
    """The chain's state after some Metropolis-Hastings moves. `prices` are net of shifts."""
    means = _mean_ratings(demand, ratings, len(prices))
    markups = _markups(demand.knots, means, prices)
    density = _log_prior(demand, freedom) + log_likelihood(demand, markups, sold)
    unseen = len(demand.emphases) - freedom.least_attention
    for _ in range(moves):
        kind, attention, log_jacobian = rng.random(), demand.attention, 0.0
        if recounts := kind < MOVE_ATTENTION and unseen > 0:
            attention = freedom.least_attention + _pick(rng, unseen + 1)
        reweighs = not recounts and kind < MOVE_EMPHASES and freedom.weighs_by_age and attention > 1
        moves_estimate = kind < MOVE_KNOTS
        new = Demand(
            demand.centres.copy(),
            demand.log_widths.copy(),
            demand.log_masses.copy(),
            demand.knots.copy(),
            demand.emphases.copy(),
            attention,
        )
        if reweighs:
            log_jacobian = _move_emphases(new, rng)
        elif not moves_estimate:
            _move_taste(new, rng)
        elif not recounts:
            log_jacobian = _move_knots(new, rng)
        log_prior = _log_prior(new, freedom)
        if log_prior == IMPOSSIBLE:
            continue
        new_means = _mean_ratings(new, ratings, len(prices)) if recounts or reweighs else means
        new_markups = _markups(new.knots, new_means, prices) if moves_estimate else markups
        new_density = log_prior + log_likelihood(new, new_markups, sold)
        if np.log(rng.random()) < new_density - density + log_jacobian:
            demand, means, markups, density = new, new_means, new_markups, new_density
    return demand


@compiled
def advance_shifts(
    demand: Demand, shifts: np.ndarray, rounds: SalesHistory, rng: np.random.Generator
) -> None:
    """A few moves for each episode's shift, in place."""
    means = _mean_ratings(demand, rounds.ratings, len(rounds.prices))
    markups, count = _markups(demand.knots, means, rounds.prices), len(shifts)
    squares = (shifts * shifts).sum()
    for episode in range(count):
        start, end = rounds.episode_bounds[episode], rounds.episode_bounds[episode + 1]
        shift, density = shifts[episode], IMPOSSIBLE
        others = max(squares - shift**2, 0.0)
        for _ in range(SHIFT_MOVES):  # the first only finds the density where the chain stands
            shifted = markups[start:end] - np.float32(shift)
            new_density = log_likelihood(demand, shifted, rounds.sold[start:end])
            new_density += _log_shrinkage(others + shift**2, count, LEAST_SHIFT)
            if np.log(rng.random()) < new_density - density:
                shifts[episode], density = shift, new_density
            shift = shifts[episode] + _step(rng)
        squares = others + shifts[episode] ** 2


class DemandSampler:
    """A Markov chain that carries on from plan to plan, as the rounds grow."""

    def __init__(
        self, start: Demand, freedom: Freedom, has_shifts: bool, rng: np.random.Generator
    ) -> None:
        self._demand, self._freedom, self._has_shifts, self._rng = start, freedom, has_shifts, rng
        self.shifts = np.zeros(1)

    def draw(self, rounds: SalesHistory, moves: int) -> Demand:
        lengths, prices = np.diff(rounds.episode_bounds), rounds.prices
        if self._has_shifts and len(lengths) > 1:
            self.shifts = np.pad(self.shifts, (0, len(lengths) - len(self.shifts)))
            advance_shifts(self._demand, self.shifts, rounds, self._rng)
            # What all episodes share belongs to the taste.
            common = self.shifts.mean()
            self.shifts -= common
            self._demand = self._demand._replace(centres=self._demand.centres + common)
            prices = prices - np.repeat(self.shifts, lengths).astype(np.float32)
        self._demand = advance(
            self._demand, rounds.ratings, prices, rounds.sold, self._freedom, moves, self._rng
        )
        return self._demand
