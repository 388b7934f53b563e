"""Pictures of sources, links and fits. Only those of arrows in 3D use OpenGL."""

from ._atlas import plot_regions
from ._comparison import plot_comparison as plot_comparison
from ._components import plot_components
from ._connectome import (
    plot_connectome_arrows,
    plot_connectome_circle,
    plot_connectome_cortex,
    plot_connectome_matrix,
)
from ._curves import plot_convergence, plot_spectra, plot_time_courses
from ._differences import plot_differences
from ._effects import plot_effect, plot_effect_matrix, plot_effect_values, plot_response_effect
from ._effects import plot_means as plot_means
from ._flat import plot_flat
from ._matrix import plot_matrix
from ._movie import save_movie
from ._node_spectra import plot_node_spectra
from ._opengl import NO_OPENGL as NO_OPENGL
from ._opengl import has_opengl
from ._opengl import start_probe as start_probe
from ._plot_3d import plot_arrows
from ._recording import plot_recording
from ._response import plot_response
from ._search import plot_cross_validation
from ._source_map import plot_source_map
from ._style import milliseconds as milliseconds
from ._style import moment_unit as moment_unit
from ._style import rounded as rounded
from ._timeline import plot_sliding_links

# The names that are imported as themselves serve the report and the demo.
__all__ = [
    "has_opengl",
    "plot_arrows",
    "plot_components",
    "plot_connectome_arrows",
    "plot_connectome_circle",
    "plot_connectome_cortex",
    "plot_connectome_matrix",
    "plot_convergence",
    "plot_cross_validation",
    "plot_differences",
    "plot_effect",
    "plot_effect_matrix",
    "plot_effect_values",
    "plot_flat",
    "plot_matrix",
    "plot_node_spectra",
    "plot_recording",
    "plot_regions",
    "plot_response",
    "plot_response_effect",
    "plot_sliding_links",
    "plot_source_map",
    "plot_spectra",
    "plot_time_courses",
    "save_movie",
]
