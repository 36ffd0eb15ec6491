"""From two clouds to a pose and a verdict.

`model` has the entry points, `pipeline` the steps of one registration, and `result` what they
return. Each step has a folder, and imports run down this list: the pipeline, `scale`, then
`search`, `whole_cloud` and `parts`, then `verdict` and `surfaces`.
`storage` saves a prepared target, and `maps` opens a model from any path.
"""
