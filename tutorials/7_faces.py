"""
Famous faces in MEG and EEG
===========================

Analyse one run of the Wakeman-Henson study. This downloads 0.9 GB.

.. note::

   This tutorial has been run only on small made-up files in the data set's layout
   (see :doc:`/datasets`), so it says what to look for and not what comes out.
"""

# %%
import mne

from mne_mpss import apply_mpss
from mne_mpss.datasets import fetch_faces, load_faces
from mne_mpss.viz import plot_source_map

root = fetch_faces(subjects=1, runs=1)
epochs, fwd = load_faces(1, runs=1, path=root)
mne.set_log_level("warning")

# %%
# One run has about 50 famous faces, where the paper uses 203 from six runs. Leave out ``runs``
# above to fetch and load all six.

famous = epochs["famous"]
fig = famous.average().plot()

# %%
# The paper's analysis
# --------------------
# It fits the EEG from 100 to 200 ms at order 5, and finds flow from occipital to inferior temporal
# cortex. The samples before the picture give the noise.

stc, conn = apply_mpss(famous.copy().pick("eeg"), fwd, order=5, tmin=0.1, tmax=0.2, average=True)
fig = plot_source_map(conn, stc.copy().crop(0.15, 0.19).mean().data[:, 0])
plotter = conn.plot(links="coef", lags="each", views="bottom")

# %%
# Tested links, from MEG and EEG together
# ---------------------------------------
# MaxFilter has lowered the rank of the MEG, which ``rank="info"`` reads from the file. At 250 Hz
# these data are sampled at ten times their low-pass, so we keep every second sample, and five lags
# then span 40 ms.

stc, conn = apply_mpss(
    famous.copy().decimate(2), fwd, tmin=0.05, tmax=0.3, prior="focal", rank="info", average=True
)
conn = conn.with_names("aparc", subjects_dir=root / "subjects")
print(conn.names)
fig = conn.plot_time_courses()

# %%
# Look for nodes in lateral occipital and fusiform cortex, with a response near 170 ms. So few
# epochs may well give no significant link.

links = conn.find_links()
print(links)
plotter = conn.plot(links=links, views=("left", "bottom", "right"))

# %%
# ``datasets/faces/analyse.py`` in the repository runs the paper's analysis for any subjects.
