"""The whole model: what is asked before each base, and what is taught after it."""

from __future__ import annotations

from dnacodecs.kernels import Struct, step
from dnacodecs.kernels.primitives import bit_length, choose, popcount

from ._counts import (
    Contexts,
    give_local_counts,
    give_wider_counts,
    learn_local_counts,
    learn_wider_counts,
    new_contexts,
)
from ._experts import Experts, audition, consult, learn_leverages, new_experts, score_experts
from ._fixed import share_of
from ._frames import Frames, expect_base, follow_base, learn_frames, new_frames, skip_base
from ._hidden import (
    FEATURES,
    Hidden,
    follow_trends,
    gate_offsets,
    new_hidden,
    set_feature,
    show_opinions,
    train_inputs,
    train_outputs,
)
from ._history import History, append, new_history
from ._mixture import (
    Mixture,
    mix,
    new_mixture,
    select_gates,
    selected_gates,
    take_logs,
    train_gates,
)
from ._opinions import CODONS
from ._plan import QUICK, THOROUGH, Plan
from ._seeds import Seeds, hash_seeds, new_seeds, propose
from ._trust import Trust, give_trusted_votes, learn_trust, new_trust
from ._votes import Votes, give_votes, learn_votes, new_votes

#: After this many hits in a row, the quickest effort asks the best expert alone.
_CRUISING_STREAK = 64
#: Past this many bases, the quickest effort trains on one in four, and with no expert seated it
#: asks the reading-frame model alone.
_WARM_UP = 1 << 18
#: The ways in which a base is predicted.
_MIXING, _CRUISING, _COASTING = range(3)
_FIRST_WORD_FEATURE = 8


class Model(Struct):
    effort: int
    count: int
    history: History
    contexts: Contexts
    frames: Frames
    seeds: Seeds
    experts: Experts
    votes: Votes
    trust: Trust
    mixture: Mixture
    hidden: Hidden
    #: For how many bases the experts have been doing well.
    streak: int = 0
    #: A bit for each base that went against the experts' verdict, the newest lowest.
    upsets: int = 0
    way: int = _MIXING
    #: The chance of a miss while cruising, out of 2 ** 30.
    cruising_risk: int = 1 << 22


def new_model(plan: Plan) -> Model:
    return Model(
        plan.effort,
        plan.bases,
        new_history(plan.bases),
        new_contexts(plan.long_order, plan.long_order_in_frame),
        new_frames(plan.codon_order),
        new_seeds(plan.seeds),
        new_experts(plan.seats, is_hurried=plan.effort == QUICK),
        new_votes(),
        new_trust(),
        new_mixture(),
        new_hidden(is_used=plan.effort == THOROUGH),
    )


@step
def _situation(model: Model) -> tuple[int, int, int]:
    """How good the best expert is, where in a gene we are, and how the last bases went."""
    votes, frames = model.votes, model.frames
    crowd = bit_length(popcount(model.experts.taken))
    return (
        votes.best_grade * 4 + votes.agreement,
        (frames.likeliest * 4 + frames.certainty) * 8 + crowd,
        votes.best_misses * 4 + (votes.best_grade >> 3),
    )


@step
def _select_gates(model: Model) -> None:
    quality, place, lately = _situation(model)
    select_gates(model.mixture, 0, quality)
    select_gates(model.mixture, 1, place)
    select_gates(model.mixture, 2, (model.history.forward & 15) * 8 + model.frames.likeliest)
    select_gates(model.mixture, 3, lately)


@step
def _set_late_features(model: Model) -> None:
    hidden, votes, trust, experts = model.hidden, model.votes, model.trust, model.experts
    quality, place, lately = _situation(model)
    context, miss_rate = model.history.forward, min(experts.miss_rates[experts.best] >> 8, 127)
    next_three = ((experts.ahead[experts.best] * 0x0104_1040) >> 24) & 63
    verdict = trust.margin * 4 + trust.winner
    set_feature(hidden, 0, (verdict * 4 + trust.following) * 16 + (context & 15))
    set_feature(hidden, 1, quality * 4 + votes.best_base)
    set_feature(hidden, 2, place)
    set_feature(hidden, 3, lately)
    set_feature(hidden, 4, miss_rate * 8 + (votes.best_grade >> 2))
    set_feature(hidden, 5, next_three * 16 + (context & 15))


@step
def _set_early_features(model: Model) -> None:
    """Those that are known before the experts speak, so that their weights can be fetched."""
    hidden, context = model.hidden, model.history.forward
    set_feature(hidden, 6, model.upsets & 1023)
    # Among reads of one length, this tells when the next one is due.
    set_feature(hidden, 7, min(model.streak, 255))
    for feature in range(_FIRST_WORD_FEATURE, FEATURES):
        set_feature(hidden, feature, model.frames.likeliest * 256 + (context & 255))
        context >>= 6


@step
def _quickest_way(model: Model) -> int:
    if model.streak >= _CRUISING_STREAK:
        return _CRUISING
    has_nothing_to_mix = model.experts.taken == 0 and model.history.seen >= _WARM_UP
    return _COASTING if has_nothing_to_mix else _MIXING


@step
def _coast(model: Model) -> None:
    shares = expect_base(model.frames, model.history)
    for base in range(4):
        model.mixture.odds[base] = share_of(shares, base) + 1


@step
def _cruise(model: Model) -> None:
    odds, risk = model.mixture.odds, model.cruising_risk
    model.votes.best_base = model.experts.ahead[model.experts.best] & 3
    odds[0] = odds[1] = odds[2] = odds[3] = risk // 3 + 1
    odds[model.votes.best_base] = (1 << 30) - risk + 1


@step
def _gather_opinions(model: Model) -> None:
    opinions, context, state = model.mixture.opinions, model.history.forward, model.frames.likeliest
    opinions[CODONS] = expect_base(model.frames, model.history)
    give_local_counts(model.contexts, context, state, opinions)
    give_votes(model.votes, model.experts, context & 3, state, opinions)
    if model.effort != QUICK:
        give_wider_counts(model.contexts, context, state, opinions)
        give_trusted_votes(model.trust, model.experts, context & 3, opinions)


@step
def _mix_opinions(model: Model) -> None:
    _gather_opinions(model)
    take_logs(model.mixture)
    _select_gates(model)
    gates = selected_gates(model.mixture)
    if model.effort == THOROUGH:
        _set_late_features(model)
        show_opinions(model.hidden, model.mixture.logs, model.trust.winner)
        gates += gate_offsets(model.hidden)
    mix(model.mixture, gates)


@step
def predict(model: Model) -> None:
    """Work out the next base's chances, in `model.mixture.odds`."""
    consult(model.experts, model.history)
    model.way = _quickest_way(model) if model.effort == QUICK else _MIXING
    if model.way == _CRUISING:
        _cruise(model)
    elif model.way == _COASTING:
        _coast(model)
    else:
        _mix_opinions(model)


@step
def _learn_quickly(model: Model, base: int) -> None:
    """Each stage of the seeds' look-up runs a base late, so that none waits for memory."""
    history, seeds = model.history, model.seeds
    is_hit = (model.votes.best_base == base) & (model.experts.taken != 0)
    model.streak = choose(is_hit, model.streak + 1, 0)
    if model.way == _CRUISING:
        model.cruising_risk += (choose(is_hit, 0, 1 << 30) - model.cruising_risk) >> 11
        skip_base(model.frames)
    else:
        follow_base(model.frames, history)
        learn_local_counts(model.contexts, base)
        if history.seen & 3 == 0 or history.seen < _WARM_UP:
            learn_frames(model.frames, history)
            if model.way == _MIXING:
                train_gates(model.mixture, base)
                learn_votes(model.votes, base)
    score_experts(model.experts, history)
    audition(model.experts, history, seeds.proposed[: seeds.proposed_count])
    propose(seeds, history)
    hash_seeds(seeds, history)


@step
def _learn_fully(model: Model, base: int) -> None:
    """The steps are ordered so that other work hides the seeds' two waits for memory."""
    history, seeds, experts = model.history, model.seeds, model.experts
    hash_seeds(seeds, history)
    model.upsets = (model.upsets << 1) | (model.trust.winner != base)
    model.streak = choose(popcount(model.upsets & 63) >= 3, 0, model.streak + 1)
    follow_base(model.frames, history)
    gradient = train_gates(model.mixture, base)
    learn_votes(model.votes, base)
    learn_leverages(experts, model.mixture.errors)
    learn_trust(model.trust, experts, base, history.seen)
    learn_frames(model.frames, history)
    learn_local_counts(model.contexts, base)
    learn_wider_counts(model.contexts, history, model.frames.likeliest)
    if model.effort == THOROUGH:
        blame = train_outputs(model.hidden, gradient, history.seen)
        propose(seeds, history)
        train_inputs(model.hidden, blame)
        follow_trends(model.hidden, gradient)
        _set_early_features(model)
    else:
        propose(seeds, history)
    score_experts(experts, history)
    audition(experts, history, seeds.proposed[: seeds.proposed_count])


@step
def learn(model: Model, base: int) -> None:
    append(model.history, base)
    if model.effort == QUICK:
        _learn_quickly(model, base)
    else:
        _learn_fully(model, base)
