"""The plot methods of the connectivity result, which import the drawing code only when called."""

from typing import TYPE_CHECKING, Any

from .._utils.plots import viz

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import Plotter


class PlotMethods:
    """Shortcuts from a result to the functions of :mod:`mne_mpss.viz`."""

    def plot(self, **kwargs: Any) -> "Plotter | Figure":
        """Draw the links as arrows on the cortex, in 3D.

        Parameters
        ----------
        **kwargs
            Passed to :func:`mne_mpss.viz.plot_arrows`.

        Returns
        -------
        plotter : pyvista.Plotter
            The picture.
        """
        return viz().plot_arrows(self, **kwargs)

    def plot_flat(self, **kwargs: Any) -> "Figure":
        """Draw the links as arrows on a flat projection, which needs no OpenGL.

        Parameters
        ----------
        **kwargs
            Passed to :func:`mne_mpss.viz.plot_flat`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        return viz().plot_flat(self, **kwargs)

    def plot_matrix(self, **kwargs: Any) -> "Figure":
        """Draw the coefficients as one matrix per lag.

        Parameters
        ----------
        **kwargs
            Passed to :func:`mne_mpss.viz.plot_matrix`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        return viz().plot_matrix(self, **kwargs)

    def plot_time_courses(self, **kwargs: Any) -> "Figure":
        """Draw the nodes' time courses.

        Parameters
        ----------
        **kwargs
            Passed to :func:`mne_mpss.viz.plot_time_courses`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        return viz().plot_time_courses(self, **kwargs)

    def plot_spectra(self, **kwargs: Any) -> "Figure":
        """Draw the directed spectra between the nodes.

        Parameters
        ----------
        **kwargs
            Passed to :func:`mne_mpss.viz.plot_spectra`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        return viz().plot_spectra(self, **kwargs)
