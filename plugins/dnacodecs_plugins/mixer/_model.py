"""The whole model: what is asked before each base, and what is taught after it."""

from __future__ import annotations

from dnacodecs.kernels import I64, Struct, step
from dnacodecs.kernels.primitives import bit_length, choose, popcount

from ._counts import (
    Counts,
    learn_both_strands,
    learn_in_frame,
    learn_one_strand,
    new_counts,
    opinion,
)
from ._experts import Experts, audition, consult, new_experts, score_experts
from ._frames import STATES, Frames, expect_base, follow_base, learn_frames, new_frames, skip_base
from ._history import History, append, new_history
from ._network import Network, add_feature, mix, new_network, select_gates, set_rates, train
from ._plan import QUICK, THOROUGH, Plan
from ._seeds import Seeds, hash_seeds, new_seeds, propose
from ._votes import (
    Votes,
    count_votes,
    count_votes_quickly,
    give_trusted_votes,
    give_votes,
    learn_trust,
    learn_votes,
    new_votes,
)

_CRUISE = 48
_CRUISE_RATE = 11
_WARM = 18
_SKIP = 3
_WORDS = 4
_FEATURE_BLOCK = 2048


class Model(Struct):
    effort: int
    count: int
    history: History
    local: Counts
    local_in_frame: Counts
    regional: Counts
    regional_in_frame: Counts
    middle: Counts
    long: Counts
    long_in_frame: Counts
    frames: Frames
    seeds: Seeds
    experts: Experts
    votes: Votes
    network: Network
    #: For how many bases the best expert has been right.
    streak: int = 0
    is_cruising: bool = False
    #: The chance of a miss while cruising, out of 2 ** 30.
    cruise_risk: int = 1 << 22


def new_model(plan: Plan) -> Model:
    return Model(
        plan.effort,
        plan.bases,
        new_history(plan.bases),
        new_counts(1, 24, 32),
        new_counts(1, 30, 32, STATES),
        new_counts(3, 100, 32),
        new_counts(2, 400, 32, STATES),
        new_counts(plan.middle_order, 1000, 32),
        new_counts(plan.longest_order, 250, 16),
        new_counts(plan.middle_order, 1000, 48, STATES),
        new_frames(plan.frame_order),
        new_seeds(plan.seeds),
        new_experts(plan.seats, plan.effort == QUICK),
        new_votes(),
        new_network(16 * _FEATURE_BLOCK, plan.effort == THOROUGH and bool(1)),
    )


@step
def _describe(model: Model) -> None:
    """Tell the network about the situation, so that it can weigh the opinions to suit."""
    network, votes, frames, forward = (
        model.network,
        model.votes,
        model.frames,
        model.history.forward,
    )
    state, crowd = frames.likeliest, bit_length(popcount(model.experts.taken))
    select_gates(network, 0, votes.best_grade * 4 + votes.agreement)
    select_gates(network, 1, (state * 4 + frames.certainty) * 8 + crowd)
    select_gates(network, 2, (forward & 15) * 8 + state)
    select_gates(network, 3, votes.best_recent * 4 + (votes.best_grade >> 3))
    if network.has_hidden_layer:
        block = network.feature_count = 0
        add_feature(network, (votes.verdict * 4 + votes.following) * 16 + (forward & 15))
        block += _FEATURE_BLOCK
        add_feature(
            network, block + ((votes.best_grade * 4 + votes.agreement) * 4 + votes.best_base)
        )
        block += _FEATURE_BLOCK
        add_feature(network, block + (state * 4 + frames.certainty) * 8 + crowd)
        block += _FEATURE_BLOCK
        add_feature(network, block + votes.best_recent * 4 + (votes.best_grade >> 3))
        for word in range(_WORDS):
            block += _FEATURE_BLOCK
            add_feature(network, block + state * 256 + ((forward >> 6 * word) & 255))


@step
def _cruise(model: Model) -> None:
    """Deep in an exact repeat, the quickest effort asks the best expert alone."""
    odds, risk = model.network.odds, model.cruise_risk
    model.votes.best_base = model.experts.ahead[model.experts.best] & 3
    odds[0] = odds[1] = odds[2] = odds[3] = risk // 3 + 1
    odds[model.votes.best_base] = (1 << 30) - risk + 1


@step
def _give_counts(model: Model, context: int, state: int, opinions: I64) -> None:
    opinions[7] = opinion(model.regional, context, 0)
    opinions[8] = opinion(model.regional_in_frame, context, state)
    opinions[9] = opinion(model.middle, context, 0)
    opinions[10] = opinion(model.long, context, 0)
    opinions[11] = opinion(model.long_in_frame, context, state)


@step
def predict(model: Model) -> None:
    """Work out the next base's chances, in `model.network.odds`."""
    history, network, votes, experts = model.history, model.network, model.votes, model.experts
    opinions, context, state = network.opinions, history.forward, model.frames.likeliest
    if history.seen & 1023 == 0:
        set_rates(network, history.seen)
    consult(experts, history)
    model.is_cruising = model.effort == QUICK and model.streak >= _CRUISE
    if model.is_cruising:
        _cruise(model)
        return
    opinions[4] = expect_base(model.frames, history)
    opinions[5] = opinion(model.local, context, 0)
    opinions[6] = opinion(model.local_in_frame, context, state)
    if model.effort == QUICK:
        count_votes_quickly(votes, experts)
        give_votes(votes, experts, context & 3, state, opinions)
    else:
        _give_counts(model, context, state, opinions)
        count_votes(votes, experts)
        give_votes(votes, experts, context & 3, state, opinions)
        give_trusted_votes(votes, experts, context & 3, opinions)
    _describe(model)
    mix(network)


@step
def _learn_counts(model: Model, base: int) -> None:
    history, state = model.history, model.frames.likeliest
    learn_one_strand(model.regional, base)
    learn_in_frame(model.regional_in_frame, history, state)
    learn_both_strands(model.middle, history)
    learn_both_strands(model.long, history)
    learn_in_frame(model.long_in_frame, history, state)


@step
def _learn_quickly(model: Model, base: int) -> None:
    """Each stage of the seeds' look-up runs a base late, so that none waits for memory."""
    history, seeds = model.history, model.seeds
    is_hit = (model.votes.best_base == base) & (model.experts.taken != 0)
    model.streak = choose(is_hit, model.streak + 1, 0)
    if model.is_cruising:
        model.cruise_risk += (choose(is_hit, 0, 1 << 30) - model.cruise_risk) >> _CRUISE_RATE
        skip_base(model.frames)
    else:
        follow_base(model.frames, history)
        learn_one_strand(model.local, base)
        learn_one_strand(model.local_in_frame, base)
        if history.seen & _SKIP == 0 or history.seen < 1 << _WARM:
            train(model.network, base)
            learn_votes(model.votes, base)
            learn_frames(model.frames, history)
    score_experts(model.experts, history)
    audition(model.experts, history, seeds.proposed[: seeds.proposed_count])
    propose(seeds, history)
    hash_seeds(seeds, history)


@step
def _learn_fully(model: Model, base: int) -> None:
    """The steps are ordered so that other work hides the seeds' two waits for memory."""
    history, seeds = model.history, model.seeds
    hash_seeds(seeds, history)
    follow_base(model.frames, history)
    train(model.network, base)
    learn_votes(model.votes, base)
    learn_trust(model.votes, model.experts, base, history.seen)
    propose(seeds, history)
    learn_frames(model.frames, history)
    learn_one_strand(model.local, base)
    learn_one_strand(model.local_in_frame, base)
    _learn_counts(model, base)
    score_experts(model.experts, history)
    audition(model.experts, history, seeds.proposed[: seeds.proposed_count])


@step
def learn(model: Model, base: int) -> None:
    append(model.history, base)
    if model.effort == QUICK:
        _learn_quickly(model, base)
    else:
        _learn_fully(model, base)
