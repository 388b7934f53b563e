"""Find a working OpenGL without risking the interpreter: VTK crashes where there is none."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock, Thread

_VARIABLE = "VTK_DEFAULT_OPENGL_WINDOW"
_HEADLESS_WINDOWS = ("vtkOSOpenGLRenderWindow", "vtkEGLRenderWindow")
_PROBE = """
import pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=(32, 32))
plotter.add_mesh(pyvista.Cube(), color="red")
if plotter.screenshot(return_img=True).std() > 0:
    print(plotter.render_window.GetClassName())
"""
_PROBING = Lock()
NO_OPENGL = (
    "3D views need OpenGL, which does not work here (on Debian or Ubuntu without a screen, "
    "`apt install libosmesa6` provides it)"
)


@cache
def _probe() -> str | None:
    """Render in a child process, and return the window class that drew, if one did."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=120,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    words = child.stdout.decode(errors="replace").split()
    return words[-1] if words and words[-1].startswith("vtk") else None


def working_window() -> str | None:
    """Return the VTK window class that renders here, if there is one."""
    with _PROBING:
        return _probe()


def start_probe() -> None:
    """Look for OpenGL in the background, so that the answer is there when it is needed."""
    Thread(target=working_window, daemon=True).start()


def has_opengl() -> bool:
    """Tell whether 3D views can be rendered on this machine.

    The first call tries it in a child process, because a failure would crash this one.

    Returns
    -------
    bool
        True if a screen, EGL or OSMesa gives a working OpenGL.
    """
    return working_window() is not None


def is_headless() -> bool:
    """Tell whether the working OpenGL has no screen to open a window on."""
    return working_window() in _HEADLESS_WINDOWS


@contextmanager
def working_opengl() -> Iterator[None]:
    """Spare windows that are created meanwhile VTK's warnings of the kinds that do not work."""
    if not is_headless():
        yield
        return
    before = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = str(working_window())
    try:
        yield
    finally:
        if before is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = before
