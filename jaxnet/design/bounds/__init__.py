"""How good any design could be.

No prices can beat the first best (`first_best.py`), which is found by `marginal_cost.py` or, where
many are needed, by `system_optimum.py`. `relaxation.py` adds capacity that can be bought in
fractions (`purchases.py`). `bound.py` puts the result beside a design.
"""
