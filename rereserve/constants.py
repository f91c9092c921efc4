"""The tuned and chosen numbers that decide a figure without being a setting.

A record stores them all, and is recomputed under its own. So a default here may change freely. A new field needs the
value that earlier releases had in ``records/released_constants.json``. Numerical tolerances do not belong here.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Constants:
    # ----- The preset spaces
    decays: tuple[float, ...] = (0.1, 0.25, 0.5, 0.65, 0.75, 0.85, 0.95, 1.0)
    #: A fixed ladder keeps the candidates the same from one valuation to the next.
    windows: tuple[int, ...] = (3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320, 448, 640, 896)
    #: A preset takes this many of the longest windows that hold at most this share of the origins.
    n_windows: int = 3
    window_share: float = 0.8
    shortest_trimmed: int = 7
    #: Multiples of the Cape Cod loss ratio, from 1 so that the plainest wins a tie. A low a-priori damps the noise
    #: in the pattern and so scores well without being right: a wider range makes the reserve too low on average.
    apriori_multiples: tuple[float, ...] = (1.0, 0.95, 1.05, 0.9, 1.1, 0.85, 1.15)
    joint_fade: float = 0.8
    pooled_fade: float = 0.7

    # ----- The backtest and the rules
    #: By default this share of the diagonals is held out, up to a limit.
    held_out_share: float = 0.7
    most_held_out: int = 24
    most_validated: int = 12
    blend_power: float = 8.0

    # ----- Pools
    #: With data from fewer segments at an age, each keeps its own rate, and only those with none borrow.
    fewest_pooled: int = 3
    #: Real segments go on differing, so their spread counts for more than in one triangle. Tuned on Schedule P.
    between_segments: float = 3.0
    #: A segment counts for no more than this quantile of the volumes, and no further from the median than
    #: ``pool_reach`` times this quantile of the distances.
    pool_quantile: float = 0.75
    pool_reach: float = 4.0

    # ----- The views
    view_weights: tuple[tuple[str, float], ...] = (("paid", 0.25), ("reported", 0.75))
    pooled_view_weights: tuple[tuple[str, float], ...] = (("paid", 0.25), ("reported", 0.5), ("case", 0.25))
    #: Case development is too noisy on one triangle, and in a pool of fewer segments than this.
    fewest_for_case: int = 10
    #: The least share of reported that is taken to be paid at the oldest age.
    least_paid_share: float = 0.5

    # ----- Cash flows
    #: What has no timing is paid evenly over these years.
    tail_years: int = 3
    #: A tail curve's last payments are drawn together once no more than this share of the tail is left.
    last_of_tail: float = 1e-4

    # ----- The bootstraps
    #: The sizes of a chunk decide which random numbers each draw gets.
    chunk_cells: int = 900_000
    chunk_draws: int = 4096
    #: A draw is degenerate if a factor's numerator or denominator is under this share of its fitted value.
    collapse_share: float = 0.25
    #: The least default standard error of a tail, as a share of its distance from 1. A judgement, not a measurement.
    tail_doubt: float = 0.5
    premium_draws: int = 2000
    #: Above this many origins each bootstrap is slow. The curve over the decay then has fewer points, and a
    #: segment's pack takes no more draws than its portfolio did.
    large_origins: int = 50
    gibbs_chains: int = 32
    gibbs_warm_up: int = 200
    gibbs_kept: int = 500

    # ----- The shape of the calibrated ranges
    #: The skew is ``(high + low − 2 × median) / (high − low)``, for the quantiles at this level and its opposite.
    skew_level: float = 0.95
    #: How sharply a range bends above its floor, as a share of the distance to it.
    knee: float = 0.6
    #: A quarter of the bootstrap's draws, within these limits, are followed by origin and through the next year.
    fewest_detailed: int = 250
    most_detailed: int = 1250
    #: A quantile is shared among the segments by the draws that rank within this distance of it.
    allocation_window: float = 0.05

    # ----- The review flags
    #: The range of IBNR over the tied candidates matters beyond this share of the reserve.
    unstable_share: float = 0.25
    #: The latest AvE matters beyond this share of the expected amount.
    surprise_share: float = 0.25
    #: A preset's setting that the backtest cannot see matters beyond this share of the reserve.
    unseen_share: float = 0.05
    #: An extreme reserve may be far too low, so it is listed as if this many times as much were at stake.
    extreme_weight: float = 10.0
    high_loss_ratio: float = 3.0
    high_factor: float = 50.0
    far_from_experience: float = 3.0
    #: A ratio drives the reserve if leaving it out moves the IBNR by this share of itself, and that of the ultimate.
    driven_ibnr: float = 0.5
    driven_ultimate: float = 0.3
    #: One origin's ultimate below its reported amount matters beyond this share of the unpaid amount.
    shortfall_share: float = 0.25
    #: A gap between the views matters beyond these shares of the unpaid amount and of the ultimate.
    gap_of_unpaid: float = 0.5
    gap_of_ultimate: float = 0.05
    #: Paid over reported has drifted if each recent diagonal is this far from the earlier ones, and the latest is
    #: ``drift_multiple`` times as far as they were themselves. Only ages that are not mostly paid count.
    drift_share: float = 0.1
    drift_diagonals: int = 2
    drift_multiple: float = 3.0
    mostly_paid: float = 0.9
    #: A bootstrap is doubtful beyond this share of redraws, this share of the variance in its widest thousandth
    #: (1.3% in a normal sample), or this many standard deviations between its mean and the best estimate.
    many_redraws: float = 0.1
    dominant_share: float = 0.2
    stray_share: float = 0.25
    #: A standing judgement is stale once it takes an IBNR below zero by this share of the segment's.
    stale_share: float = 0.01
    #: A triangle is still developing if it grows by this much in each of its last ``decay_years`` of ages, and the
    #: tail that they suggest exceeds ``missed_share`` of the reserve. That tail is at most so many years like the last.
    still_growing: float = 0.01
    decay_years: int = 3
    missed_share: float = 0.05
    #: A segment is unlike its pool beyond this many standard errors, if pooling moves this share of its reserve.
    unlike_distance: float = 4.0
    unlike_share: float = 0.1
    #: A finding is one line of the review list if more than this share of the segments have it in the same words.
    common_share: float = 0.5


CONSTANTS = Constants()
