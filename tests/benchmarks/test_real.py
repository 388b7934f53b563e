"""The default call on patients who had surgery, through the script of the manual's table."""

import importlib
from pathlib import Path

import pytest


@pytest.mark.parametrize(("name", "side"), [("P2", "R"), ("P3", "L"), ("ires", "L"), ("stsi", "L")])
def test_peak_is_in_the_operated_temporal_lobe(real_data, monkeypatch, tmp_path, name, side):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    arguments = ["--out", str(tmp_path), "--files", name, "--methods", "default"]
    importlib.import_module("real").main(arguments)
    row = (tmp_path / "real.rst").read_text(encoding="utf-8").splitlines()[3]
    found_side, region = row.split()[-2:]
    assert found_side == side
    assert "temporal" in region or region in ("fusiform", "entorhinal", "parahippocampal")
