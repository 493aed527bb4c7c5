"""TeXCP: each ingress balances the utilisation of its paths, as fast as the routers' feedback allows.

The paper is "Walking the Tightrope: Responsive Yet Stable Traffic Engineering" (Kandula, Katabi, Davie and Charny,
SIGCOMM 2005). docs/protocols/texcp.md lists the departures from it.
"""
