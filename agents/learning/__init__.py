"""The agents through which a learned policy controls a network. `netloop.envs` trains a policy on the same agents.

meter on each node ── LinkLoads ──► learner ── Decision ──► source of each demand ── DemandState ──► learner
"""
