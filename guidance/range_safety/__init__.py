"""Range safety in the plan and in flight: the azimuth corridor, and the areas that must not be overflown.

`trace` follows the instantaneous impact point, `lanes` chooses its way between the polygons, and
`constraints` holds it there. `guidance.planner.dog_leg` and `guidance.onboard.range_margins` impose them.
"""
