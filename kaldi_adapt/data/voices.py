"""Grouping stretches of speech by voice, each as one Gaussian with a full covariance over its raw features.

A dendrogram proposes groups, and the gain in likelihood decides which stay apart (after Chen and Gopalakrishnan 1998).
That measure is absolute, so one speaker stays one.

The moments of frames x are the sum of [x 1]' [x 1]: their last entry is the count. They can be added.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blocks_of, extend, sum_by

#: Only so many columns of a frame count. Later ones are mostly deltas.
_COLUMNS = 20
#: Every Gaussian has so many frames of the whole corpus's besides its own.
_PRIOR_FRAMES = 100
#: Two groups stay apart if that gains this log-likelihood for each parameter, as different words do not,
_GAIN_PER_PARAMETER = 16.0
#: and this for each frame besides, as one speaker's moods do not.
_GAIN_PER_FRAME = 0.15
#: One speaker has a `_scatter` of about 20. A group with more than this holds speakers with too little speech to be
#: told apart two by two, and each of its utterances is better off alone. The only group is more likely one speaker.
_MOST_SCATTER = 40
_MOST_SCATTER_OF_ALL = 60
#: More frames than a sentence's do not make a mean surer: a session moves it too.
_SENTENCE_FRAMES = 600
#: A dendrogram takes memory with the square of its leaves, so it has at most these: 32 MB.
_MOST_LEAVES = 2000
#: Each round merges groups, and then moves every stretch so many times to the group that fits it best.
_ROUNDS = 3
_MOVES = 3


def voice_moments(speech: Array) -> Array:
    """(d+1, d+1) of raw frames of speech."""
    frames = extend(speech[:, :_COLUMNS].astype(np.float64))
    return frames.T @ frames


def group_voices(moments: Array, utterances: Array) -> list[int]:
    """Each stretch's group, numbered as they first appear. One with no speech goes with the one before it.

    `utterances` has the name of each one's utterance.
    """
    has_speech = moments[:, -1, -1] > 0
    if not has_speech.any():
        return [0] * len(moments)
    moments = _whitened(moments[has_speech])
    labels = np.arange(len(moments))
    for _ in range(_ROUNDS):
        groups = _sums(moments, labels)
        merged = [block.start + _merged(groups[block]) for block in blocks_of(len(groups), _MOST_LEAVES)]
        labels = _renumbered(np.concatenate(merged)[labels])
        for _ in range(_MOVES):
            labels = _renumbered(_nearest(moments, _sums(moments, labels)))
    parts = _renumbered(labels * len(labels) + _renumbered(utterances[has_speech]))
    scatter = np.array([_scatter(moments[labels == one], parts[labels == one]) for one in range(labels.max() + 1)])
    is_mixed = scatter > (_MOST_SCATTER if labels.any() else _MOST_SCATTER_OF_ALL)
    labels = _renumbered(np.where(is_mixed[labels], -1 - parts, labels))
    return list(labels[np.maximum(np.cumsum(has_speech) - 1, 0)].tolist())


def _scatter(moments: Array, utterances: Array) -> float:
    """The variance of the means of a group's utterances, as a multiple of what independent frames would give."""
    sums = _sums(moments, _renumbered(utterances))
    frames = sums[:, -1, -1]
    means = sums[:, -1] / frames[:, None]
    within = (sums.sum(0) - (means.T * frames) @ means + _PRIOR_FRAMES * np.eye(len(means.T))) / frames.sum()
    offsets = means - np.average(means, 0, frames)
    distances = (offsets * np.linalg.solve(within, offsets.T).T).sum(1)
    return float(np.minimum(frames, _SENTENCE_FRAMES) @ distances) / (max(len(sums) - 1, 1) * (len(within) - 1))


def _whitened(moments: Array) -> Array:
    """Those of frames whose mean over the corpus is 0, and whose covariance is I."""
    total = moments.sum(0) / moments[:, -1, -1].sum()
    total += np.diag(1e-9 * np.diag(total) + 1e-12)  # A column may be constant.
    whitening = np.linalg.inv(np.linalg.cholesky(total[::-1, ::-1]))[::-1, ::-1]
    return whitening @ moments @ whitening.T


def _sums(moments: Array, labels: Array) -> Array:
    return sum_by(labels, moments.reshape(len(moments), -1), labels.max() + 1).reshape(-1, *moments.shape[1:])


def _renumbered(labels: Array) -> Array:
    _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers]


def _gaussians(moments: Array) -> Array:
    """The expected [x 1]' [x 1], which holds the mean and the covariance, and has the determinant of the latter."""
    return (moments + _PRIOR_FRAMES * np.eye(moments.shape[-1])) / (moments[..., -1:, -1:] + _PRIOR_FRAMES)


def _log_likelihoods(moments: Array, groups: Array) -> Array:
    """(stretches, groups) up to a constant for each frame."""
    gaussians = _gaussians(groups)
    distances = moments.reshape(len(moments), -1) @ np.linalg.inv(gaussians).reshape(len(groups), -1).T
    return -0.5 * (distances + np.outer(moments[:, -1, -1], np.linalg.slogdet(gaussians)[1]))


def _nearest(moments: Array, groups: Array) -> Array:
    return np.concatenate([_log_likelihoods(moments[block], groups).argmax(1) for block in blocks_of(len(moments))])


def _merged(groups: Array) -> Array:
    """A label for each, from the cut through their dendrogram that has the best penalised likelihood."""
    from scipy.cluster.hierarchy import linkage

    labels = np.arange(len(groups))
    if len(groups) == 1:
        return labels
    size = groups.shape[-1]
    points = (_gaussians(groups) - np.eye(size)).reshape(len(groups), -1)
    points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-12
    nodes = list(groups)
    leaves = [[leaf] for leaf in range(len(groups))]
    best = [_log_likelihoods(one[None], one[None]).item() for one in groups]
    for left, right in linkage(points, "ward")[:, :2].astype(int):
        node = nodes[left] + nodes[right]
        frames = 2 * nodes[left][-1, -1] * nodes[right][-1, -1] / node[-1, -1]
        apart = best[left] + best[right] - _GAIN_PER_PARAMETER * size * (size + 1) / 2 - _GAIN_PER_FRAME * frames
        together = _log_likelihoods(node[None], node[None]).item()
        nodes.append(node)
        leaves.append(leaves[left] + leaves[right])
        best.append(max(apart, together))
        if together >= apart:
            labels[leaves[-1]] = leaves[-1][0]
    return labels
