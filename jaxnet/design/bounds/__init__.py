"""How good any design could be.

No prices can beat the first best (`first_best.py`), which `marginal_cost.py` solves for.
`relaxation.py` adds capacity that can be bought in fractions (`purchases.py`). `bound.py` puts the
result beside a design.
"""
