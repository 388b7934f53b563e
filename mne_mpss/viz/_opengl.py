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


def _probe(window: str | None) -> str | None:
    """Render in a child process, and return the window class that drew, if one did."""
    environment = dict(os.environ) if window is None else {**os.environ, _VARIABLE: window}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env=environment,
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
    """Return the VTK window class that renders here: VTK's own choice, else a headless one."""
    with _PROBING:
        return _first_working_window()


def start_probe() -> None:
    """Look for OpenGL in the background, so that the answer is there when it is needed."""
    Thread(target=working_window, daemon=True).start()


@cache
def _first_working_window() -> str | None:
    # A broken EGL crashes VTK before it gets as far as trying OSMesa.
    candidates = (None, *_HEADLESS_WINDOWS) if sys.platform == "linux" else (None,)
    return next(filter(None, map(_probe, candidates)), None)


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
    """Make windows that are created meanwhile use the OpenGL that was found to work."""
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
