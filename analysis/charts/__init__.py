"""The matplotlib code for each kind of figure in `netloop.agents.scoring.figures`. `drawing.draw` picks the module."""
