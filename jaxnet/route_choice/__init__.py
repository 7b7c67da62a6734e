"""How travellers choose routes at given link costs."""
