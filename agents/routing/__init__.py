"""Multipath routing: each demand's source splits its traffic among a few fixed paths.

The modules in this folder run in nodes, and all routing protocols share them. `scoring/` computes the exact optimum and
scores a run. Each other folder holds one protocol, or the baselines.

"The routing paper" is Güven, La, Shayman and Bhattacharjee, "Measurement-based optimal routing on overlay architectures
for unicast sessions".
"""
