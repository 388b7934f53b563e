"""Pictures of sources, links and fits. Only ``plot_arrows`` uses OpenGL."""

from ._curves import plot_convergence, plot_spectra, plot_time_courses
from ._flat import plot_flat
from ._matrix import plot_matrix
from ._movie import save_movie
from ._opengl import has_opengl
from ._plot_3d import plot_arrows
from ._search import plot_cross_validation
from ._source_map import plot_source_map

__all__ = [
    "has_opengl",
    "plot_arrows",
    "plot_convergence",
    "plot_cross_validation",
    "plot_flat",
    "plot_matrix",
    "plot_source_map",
    "plot_spectra",
    "plot_time_courses",
    "save_movie",
]
