"""Draw the README's picture: a real person's alpha rhythm under the adaptive prior.

    python benchmarks/readme_picture.py doc/_static/alpha.png

MNE_MPSS_TEST_DATA must name the folder that holds ``real/``.
"""

import sys
from pathlib import Path

import heads
from output import save_figure

from mne_mpss import apply_mpss
from mne_mpss.viz import plot_source_map

if __name__ == "__main__":
    eyes_closed = heads.read_run(person=8, run=2).filter(7, 14)
    _, conn = apply_mpss(eyes_closed, heads.template_forward("recorded"), prior="adaptive")
    save_figure(plot_source_map(conn, threshold=0.05, show=False), Path(sys.argv[1]))
