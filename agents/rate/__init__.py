"""Rate control, in the manner of ATM's available bit rate (ABR) service.

The protocols are in `structured`, `erica` and `binary`, and build on the base classes in `protocol`. `scoring` and
`tuning` run outside the nodes. The other modules hold the options, and the code that runs in a node.

Unless a module says otherwise, "the paper" is Bhatnagar, Fu, Marcus and Fard, "Optimal structured feedback policies
for ABR flow control using two-timescale SPSA".
"""
