"""From two clouds to a pose and a verdict.

`model` has the entry points, `pipeline` the steps of one registration, and `result` what they
return. Each step has a folder, and imports run down this list: `tracking`, the pipeline, `search`
and `whole_cloud`, `verdict`, `surfaces`.
`storage` saves a prepared target, and `maps` opens a model from any path.
"""
