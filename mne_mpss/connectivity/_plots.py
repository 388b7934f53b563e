"""The plot methods of the connectivity result, which import the drawing code only when called."""

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyvista import Plotter

    from ._lagged import LaggedConnectivity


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
        from ..viz import plot_arrows

        return plot_arrows(cast("LaggedConnectivity", self), **kwargs)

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
        from ..viz import plot_flat

        return plot_flat(cast("LaggedConnectivity", self), **kwargs)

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
        from ..viz import plot_matrix

        return plot_matrix(cast("LaggedConnectivity", self), **kwargs)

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
        from ..viz import plot_time_courses

        return plot_time_courses(cast("LaggedConnectivity", self), **kwargs)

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
        from ..viz import plot_spectra

        return plot_spectra(cast("LaggedConnectivity", self), **kwargs)
