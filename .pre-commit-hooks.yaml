- id: squeal-check
  name: squeal check
  description: Stops a commit with a broken query or stale generated files.
  entry: squeal check --staged
  language: node
  pass_filenames: false
  always_run: true
- id: squeal-check-system
  name: squeal check
  description: The same, with the squeal binary that is on your PATH.
  entry: squeal check --staged
  language: system
  pass_filenames: false
  always_run: true
