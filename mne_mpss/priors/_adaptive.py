"""The adaptive prior: the published model, with a variance learned for each source."""

from dataclasses import replace

import numpy as np
from mne.utils import logger

from ..prepare import Recording, Whitening, step
from ..stats import second_moment
from ._variances import Dictionary, learn_variances


def reweight(recording: Recording, whitening: Whitening) -> tuple[Recording, Whitening]:
    """Weigh each source by its learned variance, and whiten by those of the sensors and eyes."""
    assert recording.fields is not None
    logger.info("Learning a variance for each source")
    moment = second_moment(recording.data) / recording.data[:, 0].size
    power, (rank, n_sources) = np.trace(moment), recording.gain.shape
    known = recording.noise_level * rank / power * (recording.noise_origin != "diagonal")
    fields = replace(recording.fields, dipoles=recording.gain[..., np.newaxis])
    dictionary = Dictionary.of(fields, min(known, 1))
    variances = learn_variances(moment, dictionary)
    step(
        whitening.history,
        "A variance for each source, for the eyes and for each sensor was learned by sparse "
        "Bayesian learning (Wipf & Nagarajan, 2009).",
    )

    is_source = dictionary.groups < n_sources
    values, vectors = np.linalg.eigh(power * dictionary.model(variances * ~is_source))
    whitener = vectors / np.sqrt(values) @ vectors.T
    norms = np.linalg.norm(recording.gain, axis=0)
    weights = np.sqrt(variances[is_source]) / np.where(norms > 0, norms, np.inf)
    gain = whitener @ recording.gain * weights
    factor = np.sqrt(rank / np.vdot(gain, gain))
    recording = replace(
        recording,
        data=whitener @ recording.data,
        around=tuple(whitener @ side for side in recording.around),
        gain=gain * factor,
        source_scale=recording.source_scale * weights * factor,
        background=None,
        fields=None,
    )
    power = float(np.trace(whitener @ moment @ whitener) / rank)
    return recording, replace(whitening, matrix=whitener @ whitening.matrix, power=power)
