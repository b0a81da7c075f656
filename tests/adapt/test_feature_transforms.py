import dataclasses

import equinox as eqx
import numpy as np
import pytest
from helpers import (
    assert_behaves_as_a_transform,
    assert_gradient_matches_differences,
    assert_lowers_exactly,
    diagonal_gmm,
)
from scipy.stats import norm
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from jaxasr import Frames, InputError
from jaxasr.adapt import fmllr, fmmi, lda, mllt
from jaxasr.features import Affine
from jaxasr.hmm import aligned

RANDOM = np.random.default_rng(0)
MIXTURE = dataclasses.replace(diagonal_gmm(RANDOM, 6, 1, 3), variances=RANDOM.uniform(0.1, 3, (6, 1, 3)))
STATES = RANDOM.integers(6, size=6000)
TRUE = RANDOM.normal(MIXTURE.means[STATES, 0], np.sqrt(MIXTURE.variances[STATES, 0]))
SPEAKER = Affine(np.eye(3) + RANDOM.normal(0, 0.3, (3, 3)), RANDOM.normal(size=3))
HEARD = np.linalg.solve(SPEAKER.matrix, (TRUE - SPEAKER.bias).T).T.astype("f")


def test_lda_finds_scikit_learns_directions():
    ours = lda([(HEARD[:3000], STATES[:3000]), (HEARD[3000:], STATES[3000:])], 6, 2).rows(HEARD)
    theirs = LinearDiscriminantAnalysis(n_components=2).fit_transform(HEARD, STATES)
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs), atol=0.01)


def test_fmllr_never_lowers_the_likelihood_and_undoes_a_speaker():
    transform, objectives = fmllr.fit(MIXTURE, HEARD, STATES, 5, 0.0)
    unadapted = norm.logpdf(HEARD, MIXTURE.means[STATES, 0], np.sqrt(MIXTURE.variances[STATES, 0])).sum(1).mean()
    assert objectives[0] == pytest.approx(unadapted, rel=1e-4) and np.diff(objectives).min() > -1e-5
    np.testing.assert_allclose(transform.matrix, SPEAKER.matrix, atol=0.04)
    np.testing.assert_allclose(transform.bias, SPEAKER.bias, atol=0.08)


def test_fmllr_with_too_few_frames_changes_nothing():
    transform, _ = fmllr.fit(MIXTURE, HEARD, np.where(np.arange(6000) < 3, STATES, -1), 5, 0.0)
    np.testing.assert_array_equal(transform.matrix, np.eye(3))
    with pytest.raises(InputError, match="a state for each row"):
        fmllr.fit(MIXTURE, HEARD, STATES[:5])


def test_fmllr_is_differentiable_and_lowers():
    def adapted(rows):
        return fmllr.step(Affine(np.eye(3)), MIXTURE, rows, STATES[:40])[0].rows(rows)

    assert_gradient_matches_differences(adapted, HEARD[:40])
    assert_lowers_exactly(adapted, HEARD[:40])


def test_mllt_never_lowers_the_likelihood_and_finds_the_independent_axes():
    blocks, transform, objectives = aligned.by_state(HEARD, STATES), Affine(np.eye(3)), []
    mixture = aligned.start(blocks, 6, 1e-4)
    for _ in range(25):
        transform, mixture, objective = mllt.step(transform, mixture, blocks, 1e-4)
        objectives.append(objective)
    assert np.diff(objectives).min() > -1e-5 and objectives[-1] > objectives[0] + 0.05
    mixing = np.abs(transform.matrix @ np.linalg.inv(SPEAKER.matrix))
    assert (mixing.max(1) > 0.85 * mixing.sum(1)).all()


def test_offsets_start_as_the_identity_and_add_their_regions_vector():
    offsets, frames = fmmi.Offsets(diagonal_gmm(RANDOM, 4, 3), ((0, 0), (-2, -1))), Frames(HEARD[:20])
    np.testing.assert_array_equal(offsets(frames).values, HEARD[:20])
    moved = eqx.tree_at(lambda own: own.matrix, offsets, offsets.matrix + np.arange(3))
    np.testing.assert_allclose(moved(frames).values, HEARD[:20] + 2 * np.arange(3), atol=1e-5)
    assert_behaves_as_a_transform(moved, frames)
    assert_behaves_as_a_transform(SPEAKER, frames)
