"""Each awkward input gives the result of its clean twin, from end to end and under every prior."""

from contextlib import nullcontext

import mne
import numpy as np
import pytest

from mne_mpss import make_mpss

TWINS = []


def twin(warning=None, tol=1e-6):
    """Register a function that spoils ``odd`` in place, and adapts ``clean`` to match."""
    return lambda spoil: TWINS.append(pytest.param(spoil, warning, tol, id=spoil.__name__))


def projector(names, seed=0):
    vector = np.random.default_rng(seed).standard_normal((1, len(names)))
    data = dict(nrow=1, ncol=len(names), row_names=None, col_names=names, data=vector)
    data["data"] /= np.linalg.norm(vector)
    return mne.Projection(data=data, desc="artefact")


def magnetometers(lab):
    return lab.epochs.copy().pick("mag").ch_names


def values(epochs):
    return epochs.get_data(copy=False)


@twin()
def references_all_differ(odd, clean):
    clean.epochs.set_eeg_reference(projection=True)
    odd.epochs.set_eeg_reference(["Cz"])
    odd.background.set_eeg_reference("average")
    change = np.eye(len(odd.cov.data))
    change[-32:, odd.cov.ch_names.index("Pz")] -= 1
    odd.cov["data"] = change @ odd.cov.data @ change.T


@twin()
def reference_electrode_not_flagged(odd, clean):
    row = odd.epochs.ch_names.index("Cz")
    values(odd.epochs)[:, -32:] -= values(odd.epochs)[:, [row]]


@twin()
def average_taken_before_dropping(odd, clean):
    odd.epochs.set_eeg_reference(projection=True).apply_proj().drop_channels(["Fp1", "O2"])
    clean.epochs.drop_channels(["Fp1", "O2"])


@twin()
def names_order_and_extra_channels(odd, clean):
    rng = np.random.default_rng(0)
    info = mne.create_info(["STI", "EOG", "REF"], 250.0, ["stim", "eog", "ref_meg"])
    extra = mne.EpochsArray(np.full((30, 3, 40), np.nan), info, tmin=odd.epochs.tmin)
    odd.epochs.add_channels([extra], force_update_info=True)
    odd.epochs.rename_channels(lambda name: name.upper().replace("MEG", "MEG ").replace("  ", ""))
    odd.epochs.reorder_channels(rng.permutation(odd.epochs.ch_names).tolist())
    odd.cov = mne.pick_channels_cov(odd.cov, odd.cov.ch_names[::-1], ordered=True)
    odd.background.reorder_channels(odd.background.ch_names[::-1])


@twin()
def bad_in_one_input_each(odd, clean):
    names = ["Fz", magnetometers(odd)[2], "O1", "C3"]
    odd.epochs.info["bads"] = names[:1]
    values(odd.epochs)[:, odd.epochs.ch_names.index("Fz")] = np.nan
    odd.background.info["bads"] = names[1:2]
    odd.cov = mne.pick_channels_cov(odd.cov, exclude=names[3:])
    odd.cov["bads"] = names[2:3]
    odd.cov.data[odd.cov.ch_names.index("O1")] = np.nan
    clean.epochs.drop_channels(names)


@twin("flat in the data")
def flat_channels(odd, clean):
    names = ["Cz", odd.epochs.ch_names[1]]
    odd.epochs.set_eeg_reference("average")
    values(odd.epochs)[:, [odd.epochs.ch_names.index(name) for name in names]] = [[0], [1e-9]]
    clean.epochs.drop_channels(names)


@twin("flat in the data")
def flat_channels_under_projectors(odd, clean):
    names = ["Cz", magnetometers(odd)[3]]
    for lab in (odd, clean):
        lab.epochs.add_proj(projector(magnetometers(lab)))
    values(odd.epochs)[:, [odd.epochs.ch_names.index(name) for name in names]] = 0
    odd.epochs.set_eeg_reference(projection=True).apply_proj()
    clean.epochs.info["bads"] = names


@twin()
def interpolated_electrodes(odd, clean):
    odd.epochs.info["bads"] = ["Fp1", "AF3", "Pz"]
    clean.epochs.drop_channels(odd.epochs.info["bads"])
    odd.epochs.interpolate_bads(origin=(0, 0, 0.04)).set_eeg_reference("average")


@twin()
def projector_only_in_covariance(odd, clean):
    proj = projector(magnetometers(odd))
    clean.epochs.add_proj(proj).apply_proj()
    odd.cov["projs"] = [proj]


@twin()
def projector_not_yet_applied(odd, clean):
    proj = projector(odd.epochs.ch_names[-32:])
    clean.epochs.add_proj(proj).apply_proj()
    odd.epochs.add_proj(proj)


@twin()
def dc_offset(odd, clean):
    for lab in (odd, clean):
        lab.epochs.apply_baseline()
    sizes = values(odd.epochs).std(axis=(0, 2))
    values(odd.epochs)[:] += (30 * sizes * np.cos(np.arange(71) ** 2))[:, np.newaxis]


@twin()
def offset_in_each_epoch(odd, clean):
    clean.epochs.apply_baseline()
    sizes = values(odd.epochs).std(axis=(0, 2))[:, np.newaxis]
    values(odd.epochs)[:] += 100 * sizes * np.random.default_rng(1).standard_normal((30, 71, 1))


@twin()
def forward_already_fixed(odd, clean):
    odd.forward = mne.convert_forward_solution(odd.forward, force_fixed=True)


@twin(tol=1e-5)
def forward_in_surface_coordinates(odd, clean):
    odd.forward = mne.convert_forward_solution(odd.forward, surf_ori=True)


@twin()
def meg_forward_with_both_kinds_of_data(odd, clean):
    odd.forward = mne.pick_types_forward(odd.forward, meg=True)
    clean.epochs.pick("meg")


def results(model):
    estimates = np.array([stc.data for stc in model.get_estimates()])
    everywhere = np.arange(0, estimates.shape[1], 3)
    return estimates, model.connectivity.between(targets=everywhere, sources=everywhere)


@pytest.mark.parametrize(("spoil", "warning", "tol"), TWINS)
def test_twins_agree(lab, prior, same, spoil, warning, tol):
    odd, clean = lab.but(), lab.but()
    spoil(odd, clean)
    with pytest.warns(RuntimeWarning, match=warning) if warning else nullcontext():
        ours = results(odd.fit(prior, tmin=0))
    for actual, expected in zip(ours, results(clean.fit(prior, tmin=0)), strict=True):
        same(actual, expected, 10 * tol)


@pytest.mark.parametrize("noise", ["background", "baseline", "diagonal"])
@pytest.mark.parametrize(("spoil", "warning", "tol"), [t for t in TWINS if "covar" not in t.id])
def test_twins_agree_without_a_covariance(lab, same, noise, spoil, warning, tol):
    odd, clean = lab.but(), lab.but()
    spoil(odd, clean)
    if spoil.__name__ == "bad_in_one_input_each":
        odd.epochs.info["bads"] += [magnetometers(lab)[2], "O1", "C3"]
    for each in (odd, clean):
        each.cov = None
        each.background = each.background if noise == "background" else None
    options = dict(tmax=-0.02) if noise == "diagonal" else {}
    with pytest.warns(RuntimeWarning, match=warning) if warning else nullcontext():
        ours = odd.minimum_norm(**options)
    same(ours, clean.minimum_norm(**options), tol)


@pytest.mark.parametrize("given", ["cov", "background"])
def test_epoch_order_and_scale_change_only_the_sources(lab, prior, same, given):
    clean = lab.but(**{"background" if given == "cov" else "cov": None})
    order = np.random.default_rng(0).permutation(30)
    odd = clean.but(epochs=clean.epochs[order])
    values(odd.epochs)[:] *= 100
    if given == "cov":
        odd.cov["data"] *= 100**2
    else:
        odd.background = odd.background[order[::-1]]
        values(odd.background)[:] *= 100
    (estimates, links), (expected, expected_links) = (
        results(each.fit(prior, tmin=0)) for each in (odd, clean)
    )
    same(estimates, 100 * expected[order])
    same(links, expected_links)


def test_oversized_gain_column_makes_no_hub(lab, prior, same):
    forward = mne.convert_forward_solution(lab.forward, force_fixed=True)
    expected = lab.but(forward=forward.copy()).fit(prior, tmin=0).get_estimates()[0].data
    source = 20 + np.abs(expected[20:60]).max(axis=1).argmin()
    forward["sol"]["data"][:, source] *= 1e4
    with pytest.warns(RuntimeWarning, match=f"gain of sources {source} .*too large"):
        model = lab.but(forward=forward).fit(prior, tmin=0)
    estimate = model.get_estimates()[0].data
    assert np.abs(estimate[source]).max() < 1e-9 * np.abs(estimate).max()
    others = np.arange(len(estimate))
    assert np.abs(model.connectivity.between(targets=others, sources=[source])).max() < 1e-9
    same(estimate, expected, 0.15)


@pytest.mark.parametrize("noise", ["cov", "background"])
def test_a_dead_electrode_is_found_in_a_short_rereferenced_average(lab, same, noise):
    def estimate(is_dead):
        parts = [part.copy().pick("eeg") for part in (lab.epochs, lab.background)]
        for part in parts:
            if is_dead:
                values(part)[:, part.ch_names.index("Cz")] = 0
            else:
                part.info["bads"] = ["Cz"]
            part.set_eeg_reference(projection=True).apply_proj()
        epochs, background = parts
        given = {"cov": mne.compute_covariance(background, verbose="error"), "background": None}
        if noise == "background":
            given = {"cov": None, "background": background}
        return lab.but(epochs=epochs.average(), **given).minimum_norm()

    with pytest.warns(RuntimeWarning, match="flat in the data: 'Cz'"):
        odd = estimate(is_dead=True)
    same(odd, estimate(is_dead=False))


def test_flipping_a_gain_flips_that_source_and_its_links(lab, same):
    forward = mne.convert_forward_solution(lab.forward, force_fixed=True)
    expected, expected_links = results(lab.but(forward=forward.copy()).fit())
    signs = np.ones(forward["nsource"])
    signs[[3, 30]] = -1
    forward["sol"]["data"] *= signs
    estimates, links = results(lab.but(forward=forward).fit())
    same(estimates, signs[:, np.newaxis] * expected)
    same(links, np.outer(signs[::3], signs[::3])[..., np.newaxis] * expected_links)


def test_default_penalties_ignore_order_and_scale(eeg, same):
    eeg.epochs.pick(eeg.epochs.ch_names[::2])
    odd = eeg.but(epochs=eeg.epochs[::-1].reorder_channels(eeg.epochs.ch_names[::-1]), cov=None)
    values(odd.epochs)[:] *= 100
    (estimates, links), (expected, expected_links) = (
        results(make_mpss(each.epochs, each.forward)) for each in (odd, eeg)
    )
    same(estimates, 100 * expected[::-1])
    same(links, expected_links)
