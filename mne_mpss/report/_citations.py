"""The methods section: a paragraph, the versions, and the works that it cites."""

import platform
from collections.abc import Iterable
from importlib.metadata import version

from ._page import bullets, paragraphs

_REFERENCES = {
    "Benjamini & Hochberg, 1995": "Benjamini, Y., & Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B, 57, 289–300.",
    "Desikan et al., 2006": "Desikan, R. S., Ségonne, F., Fischl, B., et al. (2006). An automated "
    "labeling system for subdividing the human cerebral cortex on MRI scans into gyral based "
    "regions of interest. NeuroImage, 31, 968–980.",
    "Ewald et al., 2012": "Ewald, A., Marzetti, L., Zappasodi, F., Meinecke, F. C., & Nolte, G. "
    "(2012). Estimating true brain connectivity from EEG/MEG data invariant to linear and static "
    "transformations in sensor space. NeuroImage, 60, 476–488.",
    "Fischl et al., 1999": "Fischl, B., Sereno, M. I., Tootell, R. B. H., & Dale, A. M. (1999). "
    "High-resolution intersubject averaging and a coordinate system for the cortical surface. "
    "Human Brain Mapping, 8, 272–284.",
    "Freedman & Lane, 1983": "Freedman, D., & Lane, D. (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business & Economic Statistics, 1, 292–298.",
    "Gramfort et al., 2013": "Gramfort, A., Luessi, M., Larson, E., et al. (2013). MEG and EEG "
    "data analysis with MNE-Python. Frontiers in Neuroscience, 7, 267.",
    "Haufe et al., 2013": "Haufe, S., Nikulin, V. V., Müller, K.-R., & Nolte, G. (2013). A "
    "critical assessment of connectivity measures for EEG data: a simulation study. NeuroImage, "
    "64, 120–133.",
    "MacKinnon & White, 1985": "MacKinnon, J. G., & White, H. (1985). Some heteroskedasticity-"
    "consistent covariance matrix estimators with improved finite sample properties. Journal of "
    "Econometrics, 29, 305–325.",
    "Nichols & Holmes, 2002": "Nichols, T. E., & Holmes, A. P. (2002). Nonparametric permutation "
    "tests for functional neuroimaging: a primer with examples. Human Brain Mapping, 15, 1–25.",
    "Pham & Cardoso, 2001": "Pham, D.-T., & Cardoso, J.-F. (2001). Blind separation of "
    "instantaneous mixtures of nonstationary sources. IEEE Transactions on Signal Processing, 49, "
    "1837–1848.",
    "Sanchez-Bornot et al., 2024": "Sanchez-Bornot, J., Sotero, R. C., Kelso, J. A. S., Şimşek, "
    "Ö., & Coyle, D. (2024). Solving large-scale MEG/EEG source localisation and functional "
    "connectivity problems simultaneously using state-space models. NeuroImage, 285, 120458.",
    "Vinck et al., 2011": "Vinck, M., Oostenveld, R., van Wingerden, M., Battaglia, F., & "
    "Pennartz, C. M. A. (2011). An improved index of phase-synchronization for "
    "electrophysiological data in the presence of volume-conduction, noise and sample-size bias. "
    "NeuroImage, 55, 1548–1565.",
    "Winkler et al., 2016": "Winkler, I., Panknin, D., Bartz, D., Müller, K.-R., & Haufe, S. "
    "(2016). Validity of time reversal for testing Granger causality. IEEE Transactions on Signal "
    "Processing, 64, 2746–2760.",
    "Wipf & Nagarajan, 2009": "Wipf, D., & Nagarajan, S. (2009). A unified Bayesian framework for "
    "MEG/EEG source imaging. NeuroImage, 44, 947–966.",
    "Zalesky et al., 2010": "Zalesky, A., Fornito, A., & Bullmore, E. T. (2010). Network-based "
    "statistic: identifying differences in brain networks. NeuroImage, 53, 1197–1207.",
    "Ziskind & Wax, 1988": "Ziskind, I., & Wax, M. (1988). Maximum likelihood localization of "
    "multiple sources by alternating projection. IEEE Transactions on Acoustics, Speech, and "
    "Signal Processing, 36, 1553–1560.",
}


def methods_html(sentences: Iterable[str]) -> str:
    """Join the sentences, add the versions, and list the works that they cite."""
    software = (
        f"The analysis used mne-mpss {version('mne-mpss')}, MNE-Python {version('mne')} (Gramfort "
        f"et al., 2013), NumPy {version('numpy')}, SciPy {version('scipy')} and Python "
        f"{platform.python_version()}."
    )
    text = " ".join([*filter(None, sentences), software])
    return paragraphs(text) + bullets([full for key, full in _REFERENCES.items() if key in text])
