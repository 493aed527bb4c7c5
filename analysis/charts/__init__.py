"""The code that draws each kind of figure in `netloop.agents.scoring.figures`. A `Drawer` picks the module.

A chart is laid out from the top down on a `Canvas`: its legend, then a `Frame` with two `Scale`s, then any notes. Each
part measures its text before it takes its room, so nothing is clipped at any width.
"""
