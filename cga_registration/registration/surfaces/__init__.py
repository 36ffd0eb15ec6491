"""Clouds at a scale.

`Cloud` measures a raw cloud's place, scale and moments. `Pyramid` holds its voxels and tangent
planes at sizes that double from level to level. `Target` chooses the levels that it can serve.
"""
