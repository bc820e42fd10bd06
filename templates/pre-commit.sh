#!/bin/sh
# Installed by squeal init --hook.
earlier="$(dirname "$0")/pre-commit.before-squeal"
if [ -x "$earlier" ]; then "$earlier" "$@" || exit; fi

run_squeal() {
  # A branch from before Squeal was added has nothing to check.
  git ls-files --error-unmatch -- "$1" >/dev/null 2>&1 || [ -f "$1" ] || return 0
  for squeal in "$(dirname "$1")/node_modules/.bin/squeal" __SQUEAL__ squeal; do
    if command -v "$squeal" >/dev/null; then
      "$squeal" check --staged --config "$1"
      return
    fi
  done
  echo "pre-commit: squeal was not found. Put it on your PATH." >&2
  return 1
}

