"""What a modeller would check before believing a model: all of it read without fault, but is it so?

`checks.py` lists the checks. Each warning gives the figure, the worst links and the likely cause.
The limits are wide, so that the public networks and the textbooks' small ones pass quietly.
"""
