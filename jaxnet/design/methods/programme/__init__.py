"""Najmi, Waller and Rashidi's (2023) mixed-integer programme for a design.

The equilibrium on listed routes becomes constraints: complementarity as disjunctions, times as
tangent planes, and the congestion that multiplies flows as a step function. Numbers in brackets are
those of the paper's equations. `write.py` puts the parts together.
"""
