"""How many travel by road at given pair costs."""
