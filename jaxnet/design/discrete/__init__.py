"""The search for whole projects, a few toll points and posted prices. `search.py` leads.

Projects are chosen by `exchange.py` and `branching.py`. Each selection of them has its other values
fitted by `fitting.py`. That uses `location.py` and `walk.py` to choose toll points, and `prices.py`
to set their prices.
"""
