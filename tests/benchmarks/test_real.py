"""The bare command on patients who had surgery."""

import re

import pandas as pd
import pytest

from mne_mpss._cli import main


@pytest.mark.parametrize(
    ("name", "region"),
    [
        ("deepsif_P2_seizure-epo", "temporal.*-rh"),
        ("deepsif_P3_seizure-epo", "-lh"),  # its largest signal is at F3
        ("ires_spikes-epo", "temporal.*-lh"),
        ("stsi_spike-ave", "temporal.*-lh"),
    ],
)
def test_the_strongest_source_is_on_the_operated_side(real_data, tmp_path, name, region):
    path = real_data / "real" / "epilepsy" / f"{name}.fif"
    assert not main(["fit", str(path), "--out", str(tmp_path), "--no-report"])
    first = pd.read_csv(tmp_path / "nodes.csv").iloc[0]
    assert re.search(region, first.region)
    assert ("latency_ms" in first) == ("spike" in name)
