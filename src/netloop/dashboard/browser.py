"""Opens the dashboard in the user's browser."""

import os
import sys
import webbrowser


def open_browser(url: str) -> None:
    """Opens `url` if the command was typed in a terminal on a graphical desktop, and otherwise does nothing."""
    has_display = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if has_display and sys.stderr.isatty():
        webbrowser.open(url)
